"""disk.py STORE MOUNT: a FUSE disk that keeps its files in the folder STORE, and falls sick on request.

Each line of input names its state from then on (well, refuses, hangs, slow or full), and gets an empty line back.
"""
import ctypes, errno, os, select, struct, sys, time

LOOKUP, FORGET, GETATTR, SETATTR, MKDIR, UNLINK, RENAME, OPEN, READ, WRITE = 1, 2, 3, 4, 9, 10, 12, 14, 15, 16
RELEASE, FSYNC, INIT, OPENDIR, READDIR, RELEASEDIR, FSYNCDIR = 18, 20, 26, 27, 28, 29, 30
CREATE, INTERRUPT, BATCH_FORGET = 35, 36, 42
BIG_WRITES, SET_SIZE, MAX_WRITE, SLOW_SECONDS = 1 << 5, 1 << 3, 1 << 17, 0.2
# No page cache hides the state. No close waits for a flush, which not even SIGKILL would interrupt.
DIRECT_IO_NO_FLUSH = 1 | 1 << 5

store, mount = sys.argv[1:]
nodes, listings = {1: os.open(store, os.O_PATH)}, {}
state, room = "well", 0


def path_of(node, name=None):
    path = b"/proc/self/fd/%d" % nodes[node]
    return path if name is None else path + b"/" + name.split(b"\0")[0]


def attributes(node):
    s = os.fstat(nodes[node])
    times = [divmod(ns, 10**9) for ns in (s.st_atime_ns, s.st_mtime_ns, s.st_ctime_ns)]
    seconds, nanoseconds = zip(*times)
    return struct.pack("6Q10I", s.st_ino, s.st_size, s.st_blocks, *seconds, *nanoseconds, s.st_mode, s.st_nlink, 0, 0, 0, 4096, 0)


def entry(path):
    node = os.stat(path).st_ino
    if node not in nodes:
        nodes[node] = os.open(path, os.O_PATH)
    return struct.pack("4Q2I", node, 0, 0, 0, 0, 0) + attributes(node)


def opened(path, flags, mode=0):
    return struct.pack("Q2I", os.open(path, flags & ~os.O_NOFOLLOW, mode), DIRECT_IO_NO_FLUSH, 0)


def write(fd, offset, data):
    """A disk that fills takes the start of a write first."""
    global room
    if state == "slow":
        time.sleep(SLOW_SECONDS)
    if state == "full":
        data, room = data[:room], max(0, room - len(data))
        if not data:
            raise OSError(errno.ENOSPC, "")
    return struct.pack("2I", os.pwrite(fd, data, offset), 0)


def listing(node, offset, size):
    if offset == 0:
        listings[node] = os.listdir(path_of(node))
    reply = b""
    for number, name in enumerate(listings[node][offset:], offset + 1):
        record = struct.pack("2Q2I", number, number, len(name), 0) + name + bytes(-len(name) % 8)
        if len(reply) + len(record) > size:
            break
        reply += record
    return reply


def answer(call, node, body):
    if state == "refuses" and call in (OPEN, CREATE, WRITE, MKDIR):
        raise OSError(errno.EIO, "")
    if call == INIT:
        return struct.pack("4I2H2I32x", 7, 31, 0, BIG_WRITES, 0, 0, MAX_WRITE, 1)
    if call == LOOKUP:
        return entry(path_of(node, body))
    if call in (GETATTR, SETATTR):
        if call == SETATTR and struct.unpack_from("I", body)[0] & SET_SIZE:
            os.truncate(path_of(node), struct.unpack_from("Q", body, 16)[0])
        return bytes(16) + attributes(node)
    if call == OPEN:
        return opened(path_of(node), struct.unpack_from("I", body)[0])
    if call == CREATE:
        path = path_of(node, body[16:])
        handle = opened(path, *struct.unpack_from("2I", body))
        return entry(path) + handle
    if call == MKDIR:
        os.mkdir(path_of(node, body[8:]))
        return entry(path_of(node, body[8:]))
    if call in (READ, WRITE, READDIR):
        fd, offset, size = struct.unpack_from("2QI", body)
        if call == READDIR:
            return listing(node, offset, size)
        return os.pread(fd, size, offset) if call == READ else write(fd, offset, body[40:])
    if call == OPENDIR:
        return bytes(16)
    if call == RENAME:
        old, new = body[8:].split(b"\0")[:2]
        os.rename(path_of(node, old), path_of(struct.unpack_from("Q", body)[0], new))
    elif call == UNLINK:
        os.unlink(path_of(node, body))
    elif call == RELEASE:
        os.close(struct.unpack_from("Q", body)[0])
    elif call not in (FSYNC, FSYNCDIR, RELEASEDIR):
        raise OSError(errno.ENOSYS, "")
    return b""


def serve(device):
    request = os.read(device, 2 * MAX_WRITE)
    call, unique, node = struct.unpack_from("2I2Q", request)[1:]
    if call in (FORGET, BATCH_FORGET, INTERRUPT):
        return
    try:
        error, reply = 0, answer(call, node, request[40:])
    except OSError as failure:
        error, reply = -failure.errno, b""
    os.write(device, struct.pack("IiQ", 16 + len(reply), error, unique) + reply)


device, libc = os.open("/dev/fuse", os.O_RDWR | os.O_NONBLOCK), ctypes.CDLL(None, use_errno=True)
if libc.mount(b"sick", mount.encode(), b"fuse", 0, b"fd=%d,rootmode=40000,user_id=0,group_id=0" % device):
    sys.exit(os.strerror(ctypes.get_errno()))
while state:
    if sys.stdin in select.select([sys.stdin] if state == "hangs" else [sys.stdin, device], [], [])[0]:
        state, room = sys.stdin.readline().strip(), 1000
        print(flush=True)
    else:
        try:
            serve(device)
        except (BlockingIOError, FileNotFoundError):
            pass  # The caller was killed, and its request withdrawn.
