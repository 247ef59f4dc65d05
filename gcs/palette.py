"""The colours of every plot: Okabe and Ito's, which colour-blind readers can tell apart."""

VERMILION, GREEN, BLUE = "#D55E00", "#009E73", "#0072B2"
ORANGE, SKY, PURPLE, GREY = "#E69F00", "#56B4E9", "#CC79A7", "#666666"

AXES = (VERMILION, GREEN, BLUE)  # x, y and z; also roll, pitch and yaw
SERIES = (BLUE, ORANGE, PURPLE, SKY, GREEN, VERMILION, GREY)  # for lines that are not axes
OTHERS = (PURPLE, ORANGE, SKY, GREY)  # distinct from the axes' colours; for rotors 1 to 4, say

EVENTS = {"failsafe": VERMILION, "fault": ORANGE, "command": PURPLE}  # other kinds are grey
