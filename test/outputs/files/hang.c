// Preloaded, it plays a disk that hangs: a write to the file system of HANG_DISK waits while HANG_FLAG exists.
#define _GNU_SOURCE
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

ssize_t writev(int fd, const struct iovec* data, int count) {
  struct stat file, disk;
  if (fstat(fd, &file) == 0 && stat(getenv("HANG_DISK"), &disk) == 0 && file.st_dev == disk.st_dev) {
    while (access(getenv("HANG_FLAG"), F_OK) == 0) usleep(50000);
  }
  return syscall(SYS_writev, fd, data, count);
}
