// User and group look-ups through NSS, for src/system/accounts.ts. Each gives fields that end in a NUL, or none.
#include <grp.h>
#include <pwd.h>

#include <cerrno>
#include <initializer_list>
#include <string>
#include <vector>

#include "blocking_call.h"

namespace logweir {
namespace {

constexpr size_t kFirstEntryBytes = 4096;
constexpr size_t kMaxEntryBytes = 16 << 20;  // A directory's group can list a great many members.
constexpr int kMaxGroups = 65536;            // The kernel's limit for a process.

// Calls a get*_r function with a buffer that grows until the entry fits. Returns whether it was found.
template <typename Key, typename Entry>
bool Find(int (*lookup)(Key, Entry*, char*, size_t, Entry**), Key key, Entry& entry, std::vector<char>& text) {
  Entry* found = nullptr;
  text.resize(kFirstEntryBytes);
  while (lookup(key, &entry, text.data(), text.size(), &found) == ERANGE && text.size() < kMaxEntryBytes) {
    text.resize(text.size() * 2);
  }
  return found != nullptr;
}

void AddFields(Call& call, std::initializer_list<std::string> fields) {
  for (const std::string& field : fields) call.output.append(field).append(1, '\0');
}

// Takes a name or a number.
int64_t FindUser(Call& call) {
  passwd entry{};
  std::vector<char> text;
  const bool found = call.texts.empty() ? Find(getpwuid_r, static_cast<uid_t>(call.Number(0)), entry, text)
                                        : Find(getpwnam_r, call.Text(0), entry, text);
  if (found) AddFields(call, {entry.pw_name, std::to_string(entry.pw_uid), std::to_string(entry.pw_gid), entry.pw_dir});
  return 0;
}

// Takes a name or a number.
int64_t FindGroup(Call& call) {
  group entry{};
  std::vector<char> text;
  const bool found = call.texts.empty() ? Find(getgrgid_r, static_cast<gid_t>(call.Number(0)), entry, text)
                                        : Find(getgrnam_r, call.Text(0), entry, text);
  if (found) AddFields(call, {entry.gr_name, std::to_string(entry.gr_gid)});
  return 0;
}

// Takes a user's name and a group that the list includes.
int64_t ListGroups(Call& call) {
  std::vector<gid_t> groups(kMaxGroups);
  int count = kMaxGroups;
  if (getgrouplist(call.Text(0), static_cast<gid_t>(call.Number(0)), groups.data(), &count) >= 0) groups.resize(count);
  for (const gid_t gid : groups) AddFields(call, {std::to_string(gid)});
  return 0;
}

const BlockingCall kCalls[] = {{"getpwnam", FindUser}, {"getgrnam", FindGroup}, {"getgrouplist", ListGroups}};

}  // namespace
}  // namespace logweir
