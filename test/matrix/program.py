"""program.py STATE OUTPUT: an omprog program that confirms each line, unless the file STATE names a fault."""
import sys, time

SLOW_SECONDS = 0.02


def state():
    with open(sys.argv[1]) as file:
        return file.read()


with open(sys.argv[2], "ab", buffering=0) as output:
    print("OK", flush=True)
    for line in sys.stdin.buffer:
        while (now := state()) == "hangs":
            time.sleep(0.1)
        if now == "slow":
            time.sleep(SLOW_SECONDS)
        if now != "refuses" and line.endswith(b"\n"):
            output.write(line)
        print("out of order" if now == "refuses" else "OK", flush=True)
