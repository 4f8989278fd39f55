// User and group look-ups through NSS, which Node offers for the current user only.
#include <grp.h>
#include <pwd.h>

#include <cerrno>
#include <string>
#include <vector>

#include "exports.h"

namespace logweir {
namespace {

constexpr size_t kFirstEntryBytes = 4096;
constexpr size_t kMaxEntryBytes = 16 << 20;  // A directory's group can list a great many members.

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

Napi::Value FindUser(const Napi::CallbackInfo& info) {
  passwd entry{};
  std::vector<char> text;
  const bool found = info[0].IsNumber() ? Find(getpwuid_r, uid_t{info[0].As<Napi::Number>().Uint32Value()}, entry, text)
                                        : Find(getpwnam_r, info[0].As<Napi::String>().Utf8Value().c_str(), entry, text);
  if (!found) return info.Env().Undefined();
  auto user = Napi::Object::New(info.Env());
  user["name"] = entry.pw_name;
  user["uid"] = entry.pw_uid;
  user["gid"] = entry.pw_gid;
  return user;
}

Napi::Value FindGroup(const Napi::CallbackInfo& info) {
  group entry{};
  std::vector<char> text;
  const bool found = info[0].IsNumber() ? Find(getgrgid_r, gid_t{info[0].As<Napi::Number>().Uint32Value()}, entry, text)
                                        : Find(getgrnam_r, info[0].As<Napi::String>().Utf8Value().c_str(), entry, text);
  if (!found) return info.Env().Undefined();
  auto result = Napi::Object::New(info.Env());
  result["name"] = entry.gr_name;
  result["gid"] = entry.gr_gid;
  return result;
}

const Exports kExports([](Napi::Env env, Napi::Object exports) {
  exports["findUser"] = Napi::Function::New<FindUser>(env);
  exports["findGroup"] = Napi::Function::New<FindGroup>(env);
});

}  // namespace
}  // namespace logweir
