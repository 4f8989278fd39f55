// The file system calls of src/system/file-calls.ts.
#include <dirent.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <climits>
#include <cstdio>
#include <cstdlib>

#include "blocking_call.h"

namespace logweir {
namespace {

int64_t MillisecondsOf(const timespec& time) noexcept { return int64_t{time.tv_sec} * 1000 + time.tv_nsec / 1'000'000; }

// Gives ten numbers of 64 bits, in the order that statusOf in file-calls.ts reads.
template <typename Get>
int64_t Status(Call& call, Get get) {
  struct stat status = {};
  if (get(&status) != 0) return -1;
  const auto wide = [](auto value) { return static_cast<int64_t>(value); };
  const std::array fields{wide(status.st_dev),           wide(status.st_ino),   wide(status.st_mode),
                          wide(status.st_size),          wide(status.st_nlink), wide(status.st_uid),
                          wide(status.st_gid),           wide(status.st_rdev),  MillisecondsOf(status.st_mtim),
                          MillisecondsOf(status.st_ctim)};
  call.output.assign(reinterpret_cast<const char*>(fields.data()), sizeof fields);
  return 0;
}

// Gives, for each entry, its DT_ type as a letter from "A", its name and a NUL.
int64_t ReadFolder(Call& call) {
  DIR* folder = opendir(call.Text(0));
  if (folder == nullptr) return -1;
  call.output.clear();
  for (const dirent* entry; errno = 0, (entry = readdir(folder)) != nullptr;) {
    const std::string_view name = entry->d_name;
    if (name == "." || name == "..") continue;
    call.output.append(1, static_cast<char>('A' + entry->d_type)).append(name).append(1, '\0');
  }
  const int error = errno;
  closedir(folder);
  errno = error;
  return error == 0 ? 0 : -1;
}

// Stops after the given number of bytes.
int64_t ReadFile(Call& call) {
  const int fd = open(call.Text(0), O_RDONLY | O_CLOEXEC | O_NOCTTY);
  if (fd < 0) return -1;
  const auto limit = static_cast<size_t>(call.Number(0));
  std::array<char, 16384> chunk;
  ssize_t count = 0;
  call.output.clear();
  while (call.output.size() < limit &&
         (count = read(fd, chunk.data(), std::min(chunk.size(), limit - call.output.size()))) > 0) {
    call.output.append(chunk.data(), static_cast<size_t>(count));
  }
  const int error = errno;
  close(fd);
  errno = error;
  return count < 0 ? -1 : 0;
}

int64_t ReadLink(Call& call) {
  std::array<char, PATH_MAX> target;
  const ssize_t length = readlink(call.Text(0), target.data(), target.size());
  if (length > 0) call.output.assign(target.data(), static_cast<size_t>(length));
  return length;
}

int64_t RealPath(Call& call) {
  std::array<char, PATH_MAX> path;
  if (realpath(call.Text(0), path.data()) == nullptr) return -1;
  call.output = path.data();
  return 0;
}

int64_t SetModificationTime(Call& call) {
  const timespec time{static_cast<time_t>(call.Number(1) / 1000), static_cast<long>(call.Number(1) % 1000 * 1'000'000)};
  const std::array times{time, time};
  return futimens(call.Int(0), times.data());
}

int BufferCount(const Call& call) noexcept { return static_cast<int>(call.buffers.size()); }
mode_t ModeAt(const Call& call, size_t index) noexcept { return static_cast<mode_t>(call.Number(index)); }

// clang-format off
const BlockingCall kCalls[] = {
    {"write", [](Call& c) -> int64_t { return writev(c.Int(0), c.buffers.data(), BufferCount(c)); }},
    {"writeAt", [](Call& c) -> int64_t { return pwritev(c.Int(0), c.buffers.data(), BufferCount(c), c.Number(1)); }},
    {"read", [](Call& c) -> int64_t { return readv(c.Int(0), c.buffers.data(), BufferCount(c)); }},
    {"readAt", [](Call& c) -> int64_t { return preadv(c.Int(0), c.buffers.data(), BufferCount(c), c.Number(1)); }},
    {"stat", [](Call& c) { return Status(c, [&](struct stat* status) { return stat(c.Text(0), status); }); }},
    {"lstat", [](Call& c) { return Status(c, [&](struct stat* status) { return lstat(c.Text(0), status); }); }},
    {"fstat", [](Call& c) { return Status(c, [&](struct stat* status) { return fstat(c.Int(0), status); }); }},
    {"open", [](Call& c) -> int64_t { return open(c.Text(0), c.Int(0) | O_CLOEXEC, ModeAt(c, 1)); }},
    {"close", [](Call& c) -> int64_t { return close(c.Int(0)) == 0 || errno == EINTR ? 0 : -1; }},
    {"sync", [](Call& c) -> int64_t { return fdatasync(c.Int(0)); }},
    {"truncate", [](Call& c) -> int64_t { return ftruncate(c.Int(0), c.Number(1)); }},
    {"reserve", [](Call& c) -> int64_t { return fallocate(c.Int(0), FALLOC_FL_KEEP_SIZE, c.Number(1), c.Number(2)); }},
    {"chown", [](Call& c) -> int64_t {
       return fchown(c.Int(0), static_cast<uid_t>(c.Number(1)), static_cast<gid_t>(c.Number(2))); }},
    {"chmod", [](Call& c) -> int64_t { return fchmod(c.Int(0), ModeAt(c, 1)); }},
    {"setTime", SetModificationTime},
    {"access", [](Call& c) -> int64_t { return access(c.Text(0), c.Int(0)); }},
    {"mkdir", [](Call& c) -> int64_t { return mkdir(c.Text(0), ModeAt(c, 0)); }},
    {"rename", [](Call& c) -> int64_t { return rename(c.Text(0), c.Text(1)); }},
    {"remove", [](Call& c) -> int64_t { return remove(c.Text(0)); }},
    {"readdir", ReadFolder},
    {"readFile", ReadFile},
    {"readlink", ReadLink},
    {"realpath", RealPath},
};
// clang-format on

}  // namespace
}  // namespace logweir
