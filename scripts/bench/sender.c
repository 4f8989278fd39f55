// Sends the lines of standard input as fast as they are taken, one target after another.
//   sender unix PATH...   or   sender udp PORT...   a line a datagram, as syslog(3) sends
//   sender tcp PORT...                              whole lines, about 64 KiB a write
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <err.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

static int connect_to(const char* transport, const char* target) {
  struct sockaddr_un local = {.sun_family = AF_UNIX};
  struct sockaddr_in inet = {.sin_family = AF_INET, .sin_port = htons(atoi(target))};
  strncpy(local.sun_path, target, sizeof local.sun_path - 1);
  inet.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  const int is_local = strcmp(transport, "unix") == 0;
  const int fd = socket(is_local ? AF_UNIX : AF_INET, strcmp(transport, "tcp") == 0 ? SOCK_STREAM : SOCK_DGRAM, 0);
  if (is_local ? connect(fd, (struct sockaddr*)&local, sizeof local)
               : connect(fd, (struct sockaddr*)&inet, sizeof inet)) {
    err(1, "%s", target);
  }
  return fd;
}

int main(int argc, char** argv) {
  struct stat input;
  if (argc < 3 || fstat(0, &input)) errx(2, "usage: sender unix|udp|tcp TARGET... < FILE");
  const size_t size = input.st_size;
  const char* text = mmap(NULL, size, PROT_READ, MAP_PRIVATE | MAP_POPULATE, 0, 0);
  if (text == MAP_FAILED) err(1, "standard input");

  const int count = argc - 2, is_stream = strcmp(argv[1], "tcp") == 0;
  int* sockets = calloc(count, sizeof *sockets);
  for (int i = 0; i < count; i++) sockets[i] = connect_to(argv[1], argv[i + 2]);

  for (size_t start = 0, turn = 0; start < size; turn++) {
    const size_t window = size - start < 65536 ? size - start : 65536;
    const char* line_end = is_stream ? memrchr(text + start, '\n', window) : memchr(text + start, '\n', window);
    if (line_end == NULL) errx(1, "a line has no end");
    const size_t length = line_end - (text + start);
    if (send(sockets[turn % count], text + start, length + is_stream, 0) < 0) err(1, "send");
    start += length + 1;
  }
  return 0;
}
