// Makes and removes socket files where someone else may be changing the folders at the same time.
//
// Folders below a place's root are opened one by one without following links, and held open while they are used.
// Every later step goes through /proc/self/fd, so it acts on the folder that was checked, whatever its path has become.
// That also keeps addresses short, however long the path is. No socket that somebody else listens on is ever removed.
//
// All steps for one socket are one blocking call, so a file system that hangs holds one thread and few descriptors.
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <optional>
#include <span>
#include <string>
#include <system_error>

#include "blocking_call.h"
#include "fd.h"
#include "unix_socket.h"

namespace logweir {
namespace {

constexpr mode_t kFolderMode = 0755;
constexpr mode_t kSocketMode = 0666;

// Why the place was left alone: a word that src/system/socket-files.ts knows, and perhaps a folder's name.
struct Refusal {
  std::string reason;
};

// The calls that bind and remove begin with these arguments. The texts are the path, the root, the name, one text of
// the call's own and then the folders. The first number says how many of the folders lead to the jail.
struct Place {
  explicit Place(const Call& call)
      : path(call.Text(0)),
        root(call.Text(1)),
        name(call.Text(2)),
        folders(std::span(call.texts).subspan(std::min<size_t>(4, call.texts.size()))),
        jail_depth(call.Number(0)) {}

  const std::string path, root, name;
  const std::span<const std::string> folders;
  const size_t jail_depth;
};

std::string Through(const Fd& fd) { return "/proc/self/fd/" + std::to_string(fd.get()); }
bool HasProc() { return access("/proc/self/fd", F_OK) == 0; }

std::string IdentityOf(const struct stat& file) {
  return std::to_string(file.st_dev) + ' ' + std::to_string(file.st_ino);
}

// The time of birth tells a new jail from an old one whose inode number it was given.
std::string IdentityOfJail(const Fd& folder) {
  struct statx found = {};
  Checked(statx(folder.get(), "", AT_EMPTY_PATH, STATX_INO | STATX_BTIME, &found), "statx");
  return std::to_string(found.stx_ino) + ':' + std::to_string(found.stx_btime.tv_sec) + '.' +
         std::to_string(found.stx_btime.tv_nsec);
}

void MakeFolder(int parent, const std::string& name) {
  if (mkdirat(parent, name.c_str(), kFolderMode) != 0 && errno != EEXIST) Checked(-1, "mkdir");
}

void MakeFolders(const std::string& path) {
  if (path.empty() || access(path.c_str(), F_OK) == 0) return;
  if (const size_t slash = path.rfind('/'); slash != path.npos) MakeFolders(path.substr(0, slash));
  MakeFolder(AT_FDCWD, path);
}

Fd OpenBelow(const Fd& parent, const std::string& name, bool create) {
  struct stat found = {};
  if (fstatat(parent.get(), name.c_str(), &found, AT_SYMLINK_NOFOLLOW) != 0) {
    if (errno != ENOENT || !create) Checked(-1, "lstat");
    MakeFolder(parent.get(), name);
  }
  if (S_ISLNK(found.st_mode)) throw Refusal{"linked-folder " + name};
  return Fd(Checked(openat(parent.get(), name.c_str(), O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC), "open"));
}

// A name for the socket file that is safe and short, for as long as this object lives.
class SafePath {
 public:
  // With `create`, missing folders are made, unless the jail is `except_in`.
  SafePath(const Place& place, bool create, const std::string& except_in) : path_(place.path) {
    if (create && place.jail_depth == 0) MakeFolders(place.root);
    // The plain path is the one that `ss` and senders then see as the socket's address.
    if (place.folders.empty() && path_.size() <= kMaxSocketPathBytes) return;
    if (!HasProc()) throw Refusal{"no-proc"};
    folder_.emplace(Checked(open(place.root.c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC), "open"));
    for (size_t depth = 0; depth < place.folders.size(); depth++) {
      const bool may_create = create && depth >= place.jail_depth && (jail_.empty() || jail_ != except_in);
      folder_.emplace(OpenBelow(*folder_, place.folders[depth], may_create));
      if (depth + 1 == place.jail_depth) jail_ = IdentityOfJail(*folder_);
    }
    path_ = Through(*folder_) + '/' + place.name;
  }

  const char* get() const noexcept { return path_.c_str(); }
  const std::string& jail() const noexcept { return jail_; }

 private:
  std::optional<Fd> folder_;
  std::string path_;
  std::string jail_;
};

// The file itself, not what it may link to, under a name that cannot be made to mean another.
struct PinnedFile {
  explicit PinnedFile(const char* at)
      : fd(Checked(open(at, O_PATH | O_NOFOLLOW | O_CLOEXEC), "open")), path(HasProc() ? Through(fd) : at) {
    Checked(fstat(fd.get(), &status), "fstat");
  }

  const Fd fd;
  const std::string path;
  struct stat status = {};
};

void RemoveStale(const char* path, bool replaces_link) {
  if (struct stat found = {}; lstat(path, &found) != 0 && errno == ENOENT) return;
  const PinnedFile file(path);
  const mode_t mode = file.status.st_mode;
  if (S_ISLNK(mode)) {
    if (!replaces_link) throw Refusal{"link"};
  } else if (S_ISSOCK(mode)) {
    if (Checked(ProbeUnix(file.path), "connect") == 1) throw Refusal{"listening"};
  } else if (!S_ISREG(mode) || file.status.st_size > 0) {
    // An empty file, as `touch` or a copy of a jail leaves one, holds nothing that could be lost.
    throw Refusal{"no-socket"};
  }
  Checked(unlink(path), "unlink");
}

// Text 3 names the jail in which no folder is made. Numbers 1 and 2 say whether to make folders, and whether to
// replace a link. Returns the descriptor, and gives "bound DEVICE INODE JAIL".
int64_t BindSocketFile(Call& call) {
  const SafePath path(Place(call), call.Number(1) == 1, call.Text(3));
  RemoveStale(path.get(), call.Number(2) == 1);
  Fd socket(Checked(BindUnix(path.get()), "bind"));
  const PinnedFile file(path.get());
  if (!S_ISSOCK(file.status.st_mode) || file.status.st_nlink != 1) throw Refusal{"replaced"};
  Checked(chmod(file.path.c_str(), kSocketMode), "chmod");
  call.output = "bound " + IdentityOf(file.status) + ' ' + path.jail();
  return socket.Release();
}

// Text 3 is the "DEVICE INODE" of the file to remove. Any other file is left alone.
int64_t RemoveSocketFile(Call& call) {
  const SafePath path(Place(call), false, "");
  struct stat found = {};
  const bool is_same = lstat(path.get(), &found) == 0 && IdentityOf(found) == call.Text(3);
  return is_same ? Checked(unlink(path.get()), "unlink") : 0;
}

// After a label, it takes texts of the form "DEVICE INODE PATH". Gives a character for each: "=" if the path still
// leads to that file.
int64_t CompareSocketFiles(Call& call) {
  for (size_t index = 1; index < call.texts.size(); index++) {
    const std::string& text = call.texts[index];
    const size_t end = text.find(' ', text.find(' ') + 1);
    struct stat found = {};
    const bool is_same = lstat(text.c_str() + end + 1, &found) == 0 && IdentityOf(found) == text.substr(0, end);
    call.output += is_same ? '=' : '?';
  }
  return 0;
}

template <Call::Perform perform>
int64_t Caught(Call& call) {
  try {
    return perform(call);
  } catch (const Refusal& refusal) {
    call.output = refusal.reason;
    return 0;
  } catch (const std::system_error& error) {
    errno = error.code().value();
    return -1;
  }
}

const BlockingCall kBind("bindSocketFile", Caught<BindSocketFile>);
const BlockingCall kCompare("compareSocketFiles", CompareSocketFiles);
const BlockingCall kRemove("removeSocketFile", Caught<RemoveSocketFile>);

}  // namespace
}  // namespace logweir
