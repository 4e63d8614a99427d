"""A stand-in for your program: it reads an input file, writes a table, and knows nothing of simwise."""

import configparser
import math
import random
import sys

settings = configparser.ConfigParser()
settings.read(sys.argv[1])
throw = settings["throw"]
random.seed(throw.getint("seed"))

with open("landings.csv", "w") as table:
    print("distance,seconds", file=table)
    for _ in range(throw.getint("count")):
        angle, speed = math.radians(random.gauss(throw.getfloat("angle"), 1.0)), throw.getfloat("speed")
        seconds = 2 * speed * math.sin(angle) / 9.81
        print(seconds * (speed * math.cos(angle) + random.gauss(0.0, 0.6)), seconds, sep=",", file=table)
