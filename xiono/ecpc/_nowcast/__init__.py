"""Maps of vertical TEC now and ahead, from ground stations. Read maps.py first."""
