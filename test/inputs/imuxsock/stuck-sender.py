"""Logs a line to the socket in argv[1], then hangs in exec, as a program does whose file is on a dead NFS server.

The folder in argv[2] becomes a FUSE mount with one file, whose close is not answered until standard input ends.
"""
import ctypes, os, socket, struct, sys

LOOKUP, GETATTR, OPEN, FLUSH, INIT = 1, 3, 14, 25, 26
device = os.open("/dev/fuse", os.O_RDWR)
options = b"fd=%d,rootmode=40000,user_id=0,group_id=0" % device
if ctypes.CDLL(None).mount(b"stuck", sys.argv[2].encode(), b"fuse", 0, options):
    sys.exit("cannot mount")

if os.fork() == 0:
    os.close(device)
    os.open(sys.argv[2] + "/file", os.O_RDONLY)
    socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM).sendto(b"<14>app: stuck", sys.argv[1])
    os.execv("/bin/true", ["true"])

attributes = struct.pack("6Q10I", 2, 0, 0, 0, 0, 0, 0, 0, 0, 0o100644, 1, 0, 0, 0, 0, 0)
answers = {
    INIT: struct.pack("4I2HI", 7, 22, 0, 0, 0, 0, 4096),
    LOOKUP: struct.pack("4Q2I", 2, 0, 60, 60, 0, 0) + attributes,
    GETATTR: struct.pack("Q2I", 60, 0, 0) + attributes,
    OPEN: struct.pack("Q2I", 0, 0, 0),
}
while True:
    _, opcode, unique = struct.unpack_from("2IQ", os.read(device, 1 << 16))
    if opcode == FLUSH:
        break
    body = answers.get(opcode, b"")
    os.write(device, struct.pack("IiQ", 16 + len(body), 0 if body else -38, unique) + body)
print(flush=True)
sys.stdin.read()
