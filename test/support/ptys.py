"""Plays the devices at the far end of ptys. Each line of input is a JSON call, and gets one line of JSON back."""
import fcntl, json, os, select, struct, sys, termios, time, tty

TCGETS2 = 0x802C542A
MAX_PIECE_SECONDS = 0.05
ptys = {}


def plug(link, raw):
    master, slave = os.openpty()
    if raw:
        tty.setraw(slave)
    name = os.ttyname(slave)
    ptys[link] = (master, slave)
    os.symlink(name, link + ".new")
    os.rename(link + ".new", link)
    return name


def unplug(link):
    os.unlink(link)
    for fd in ptys.pop(link):
        os.close(fd)


def write(link, digits):
    data = bytes.fromhex(digits)
    while data:
        data = data[os.write(ptys[link][0], data) :]


def unread(link):
    """Whether bytes wait for the reader. Polling first moves them out of the kernel's inner buffer."""
    return bool(select.select([ptys[link][1]], [], [], 0)[0])


def received(link):
    master = ptys[link][0]
    return os.read(master, 65536).hex() if select.select([master], [], [], 0)[0] else ""


def settings(link):
    iflag, _, cflag, lflag, _, _, baud, _ = struct.unpack("4IB19s2I", fcntl.ioctl(ptys[link][0], TCGETS2, bytes(44)))
    flags = {"CSTOPB": termios.CSTOPB, "PARODD": termios.PARODD, "CMSPAR": 1 << 30, "CRTSCTS": termios.CRTSCTS}
    names = [name for name, bit in flags.items() if cflag & bit]
    return {"baud": baud, "flags": names + ["IXOFF"] * bool(iflag & termios.IXOFF) + ["ECHO"] * bool(lflag & termios.ECHO)}


def stream(links, bytes_a_second, seconds):
    """Sends numbered lines of 64 bytes to each pty, in pieces as a UART gives them. Like a UART, it never waits.

    Nor does it burst: time in which this process was kept from running makes the stream last longer.
    """
    total = int(bytes_a_second * seconds) // 64
    data = b"".join(b"%08d %s\r\n" % (number, b"x" * 53) for number in range(total))
    masters = [ptys[link][0] for link in links]
    for master in masters:
        os.set_blocking(master, False)
    start = last = time.monotonic()
    due, sent, refused = 0.0, 0, 0
    while sent < len(data):
        time.sleep(0.002)
        now = time.monotonic()
        due += min(now - last, MAX_PIECE_SECONDS) * bytes_a_second
        last = now
        piece = data[sent : int(due)]
        sent += len(piece)
        for master in masters:
            try:
                refused += len(piece) - os.write(master, piece)
            except BlockingIOError:
                refused += len(piece)
    return {"lines": total, "refused": refused, "seconds": time.monotonic() - start}


for line in sys.stdin:
    name, *args = json.loads(line)
    print(json.dumps(globals()[name](*args)), flush=True)
