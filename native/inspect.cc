// The call of src/system/inspect.ts: what tells one file from another, in one step.
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>

#include "blocking_call.h"
#include "fd.h"

namespace logweir {
namespace {

// Returns the number of bytes, or -1.
ssize_t AppendBytes(std::string& output, int fd, int64_t offset, int64_t length) {
  const size_t before = output.size();
  output.resize(before + static_cast<size_t>(length));
  const ssize_t count = pread(fd, output.data() + before, static_cast<size_t>(length), offset);
  output.resize(before + static_cast<size_t>(std::max<ssize_t>(count, 0)));
  return count;
}

// In nanoseconds. 0 where the kernel or the file system does not tell.
int64_t BirthOf(int fd) noexcept {
  struct statx status = {};
  if (statx(fd, "", AT_EMPTY_PATH, STATX_BTIME, &status) != 0 || (status.stx_mask & STATX_BTIME) == 0) return 0;
  return status.stx_btime.tv_sec * 1'000'000'000 + status.stx_btime.tv_nsec;
}

// Takes a path, a descriptor or -1, the head's length, and the tail's offset and length.
// Gives seven numbers of 64 bits, the head and the tail. Returns the length of the head.
int64_t Inspect(Call& call) {
  const Fd own(call.Int(0) < 0 ? open(call.Text(0), O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC) : -1);
  const int fd = call.Int(0) < 0 ? own.get() : call.Int(0);
  struct stat status = {};
  if (fd < 0 || fstat(fd, &status) != 0) return -1;
  if (!S_ISREG(status.st_mode)) {
    errno = ENOENT;
    return -1;
  }
  const auto wide = [](auto value) { return static_cast<int64_t>(value); };
  const std::array fields{wide(status.st_dev),
                          wide(status.st_ino),
                          BirthOf(fd),
                          wide(status.st_size),
                          wide(status.st_nlink),
                          wide(status.st_mtim.tv_sec) * 1000 + status.st_mtim.tv_nsec / 1'000'000,
                          wide(std::max<off_t>(lseek(fd, 0, SEEK_DATA), 0))};
  call.output.assign(reinterpret_cast<const char*>(fields.data()), sizeof fields);
  const ssize_t head = AppendBytes(call.output, fd, 0, call.Number(1));
  return head < 0 || AppendBytes(call.output, fd, call.Number(2), call.Number(3)) < 0 ? -1 : head;
}

const BlockingCall kInspect("inspect", Inspect);

}  // namespace
}  // namespace logweir
