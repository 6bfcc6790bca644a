"""A tiny IONEX file."""


def ionex_text(biases=()):
    def line(content, label):
        return f"{content:60}{label}\n"

    text = line("     1.0            IONOSPHERE MAPS     GPS", "IONEX VERSION / TYPE") + line(
        "     1", "# OF MAPS IN FILE"
    )
    text += line("   450.0 450.0   0.0", "HGT1 / HGT2 / DHGT") + line("    80.0  70.0 -10.0", "LAT1 / LAT2 / DLAT")
    text += line("  -180.0 180.0 180.0", "LON1 / LON2 / DLON") + line("    -1", "EXPONENT")
    text += "".join(line(f"   {prn}{bias:10.3f}     0.010", "PRN / BIAS / RMS") for prn, bias in biases) + line(
        "", "END OF HEADER"
    )
    text += line("     1", "START OF TEC MAP") + line("  2015    11     1     2     0     0", "EPOCH OF CURRENT MAP")
    for lat, values in ((80, "   12 9999   12\n"), (70, "  34510000  345\n")):
        text += line(f"{lat:8.1f}-180.0 180.0 180.0 450.0", "LAT/LON1/LON2/DLON/H") + values
    return text + line("     1", "END OF TEC MAP") + line("", "END OF FILE")


def flat_maps(agency, maps):
    """A file of even maps. `maps` gives for each hour since 2015-11-01 the stored value, and perhaps a new exponent."""

    def line(content, label):
        return f"{content:60}{label}\n"

    text = ionex_text().partition(line("", "END OF HEADER"))[0]
    text += line(f"{'program':20}{agency}", "PGM / RUN BY / DATE") + line("", "END OF HEADER")
    for hour, (value, *exponent) in maps.items():
        text += line("", "START OF TEC MAP")
        text += line(f"  2015    11{1 + hour // 24:6d}{hour % 24:6d}     0     0", "EPOCH OF CURRENT MAP")
        text += "".join(line(f"{power:6d}", "EXPONENT") for power in exponent)
        for lat in (80, 70):
            text += line(f"{lat:8.1f}-180.0 180.0 180.0 450.0", "LAT/LON1/LON2/DLON/H") + f"{value:5}" * 3 + "\n"
        text += line("", "END OF TEC MAP")
    return text + line("", "END OF FILE")
