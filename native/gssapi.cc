// Kerberos through the system's GSS-API library, for src/system/gssapi.ts. The library is opened at run time, so the
// types and constants of RFC 2744 that are needed are declared here.
//
// Setting up a context reads files and may ask a KDC, so those are blocking calls. Wrapping is only computation.
#include <dlfcn.h>

#include <cstdint>
#include <cstring>
#include <memory>
#include <mutex>
#include <stdexcept>
#include <string>
#include <string_view>
#include <unordered_map>

#include "blocking_call.h"
#include "exports.h"

namespace logweir {
namespace {

using Status = uint32_t;
using Handle = void*;
struct Buffer {
  size_t length = 0;
  const void* value = nullptr;
};
struct Oid {
  uint32_t length;
  const char* elements;
};
struct OidSet {
  size_t count;
  const Oid* elements;
};

constexpr const char* kLibraryName = "libgssapi_krb5.so.2";
constexpr std::string_view kAnonymousPrincipal = "WELLKNOWN/ANONYMOUS@";
constexpr Oid kKerberos{9, "\x2a\x86\x48\x86\xf7\x12\x01\x02\x02"};
constexpr Oid kHostBasedService{10, "\x2a\x86\x48\x86\xf7\x12\x01\x02\x01\x04"};
constexpr OidSet kOnlyKerberos{1, &kKerberos};
constexpr Status kContinueNeeded = 1, kFailure = 13 << 16;
constexpr uint32_t kMutual = 2, kReplay = 4, kSequence = 8, kConfidential = 16, kIntegrity = 32;
constexpr int kForAccepting = 2, kMajorCode = 1, kMinorCode = 2;

// In the order of STATES in gssapi.ts.
enum Result : int64_t { kDone, kContinues, kFailed };

void* Found(void* address) {
  if (address != nullptr) return address;
  const char* reason = dlerror();
  throw std::runtime_error(reason != nullptr ? reason : kLibraryName);
}

// Each function of the library takes a place for the mechanism's own status first.
template <typename... Arguments>
struct Function {
  Function(void* library, const char* name) : address(Found(dlsym(library, name))) {}
  Status operator()(Status* minor, Arguments... arguments) const {
    return reinterpret_cast<Status (*)(Status*, Arguments...)>(address)(minor, arguments...);
  }
  void* address;
};

struct Library {
  void* handle = Found(dlopen(kLibraryName, RTLD_NOW | RTLD_LOCAL));
  Function<const Buffer*, const Oid*, Handle*> import_name{handle, "gss_import_name"};
  Function<Handle, uint32_t, const OidSet*, int, Handle*, OidSet**, uint32_t*> acquire_cred{handle, "gss_acquire_cred"};
  Function<Handle, Handle*, Handle, const Oid*, uint32_t, uint32_t, void*, const Buffer*, Oid**, Buffer*, uint32_t*,
           uint32_t*>
      init_sec_context{handle, "gss_init_sec_context"};
  Function<Handle*, Handle, const Buffer*, void*, Handle*, Oid**, Buffer*, uint32_t*, uint32_t*, Handle*>
      accept_sec_context{handle, "gss_accept_sec_context"};
  Function<Handle, int, uint32_t, const Buffer*, int*, Buffer*> wrap{handle, "gss_wrap"};
  Function<Handle, const Buffer*, Buffer*, int*, uint32_t*> unwrap{handle, "gss_unwrap"};
  Function<Handle, Buffer*, Oid**> display_name{handle, "gss_display_name"};
  Function<Status, int, const Oid*, uint32_t*, Buffer*> display_status{handle, "gss_display_status"};
  Function<Handle*, Buffer*> delete_sec_context{handle, "gss_delete_sec_context"};
  Function<Handle*> release_name{handle, "gss_release_name"};
  Function<Handle*> release_cred{handle, "gss_release_cred"};
  Function<Buffer*> release_buffer{handle, "gss_release_buffer"};
};

// Throws std::runtime_error if the library cannot be opened, and tries again at the next call.
const Library& Gss() {
  static const Library library;
  return library;
}

// Copies what the library has allocated, and frees it.
std::string Take(Buffer& buffer) {
  Status minor = 0;
  std::string bytes = buffer.length > 0 ? std::string(static_cast<const char*>(buffer.value), buffer.length) : "";
  Gss().release_buffer(&minor, &buffer);
  return bytes;
}

std::string TextOf(Status code, int kind) {
  Status minor = 0;
  uint32_t more = 0;
  Buffer text;
  Gss().display_status(&minor, code, kind, nullptr, &more, &text);
  return Take(text).c_str();
}

// It must run on the thread of the failed call, where the library keeps the details.
[[noreturn]] void Fail(Status major, Status minor) {
  const std::string detail = minor != 0 ? TextOf(minor, kMinorCode) : "";
  if (major == kFailure && !detail.empty()) throw std::runtime_error(detail);
  const bool adds_nothing = detail.empty() || detail == "Success";
  throw std::runtime_error(TextOf(major, kMajorCode) + (adds_nothing ? "" : ": " + detail));
}

// The owner of a name or a credential.
template <Function<Handle*> Library::*release>
struct Owned {
  Owned() = default;
  Owned(const Owned&) = delete;
  ~Owned() {
    Status minor = 0;
    if (handle != nullptr) (Gss().*release)(&minor, &handle);
  }
  Handle handle = nullptr;
};

// "service" or "service@host", or else a principal such as "service/host@REALM".
struct Name : Owned<&Library::release_name> {
  explicit Name(const char* text) {
    Status minor = 0;
    const Buffer buffer{std::strlen(text), text};
    const Oid* type = std::strchr(text, '/') != nullptr ? nullptr : &kHostBasedService;
    if (const Status major = Gss().import_name(&minor, &buffer, type, &handle)) Fail(major, minor);
  }
};

// A service's keys in the keytab.
struct Keys : Owned<&Library::release_cred> {
  explicit Keys(const Name& name) {
    Status minor = 0;
    const Status major =
        Gss().acquire_cred(&minor, name.handle, 0, &kOnlyKerberos, kForAccepting, &handle, nullptr, nullptr);
    if (major != 0) Fail(major, minor);
  }
};

// A blocking call shares its context, so JavaScript may close one whose call still hangs.
struct Context {
  ~Context() {
    Status minor = 0;
    if (handle != nullptr) Gss().delete_sec_context(&minor, &handle, nullptr);
  }
  std::mutex in_use;
  Handle handle = nullptr;
};

struct Contexts {
  std::mutex mutex;
  std::unordered_map<int64_t, std::shared_ptr<Context>> by_id;
  int64_t last_id = 0;
};

// It is never freed, as threads outlive the exit handlers.
Contexts& AllContexts() {
  static auto* const contexts = new Contexts;
  return *contexts;
}

// The sole use of a context. It never waits.
class Use {
 public:
  explicit Use(int64_t id) {
    Contexts& all = AllContexts();
    const std::lock_guard lock(all.mutex);
    const auto found = all.by_id.find(id);
    if (found == all.by_id.end()) throw std::runtime_error("the security context is closed");
    context_ = found->second;
    lock_ = std::unique_lock(context_->in_use, std::try_to_lock);
    if (!lock_) throw std::runtime_error("the security context is in use");
  }
  Handle& handle() const { return context_->handle; }

 private:
  std::shared_ptr<Context> context_;
  std::unique_lock<std::mutex> lock_;
};

Buffer TokenOf(const Call& call) {
  return call.texts.size() < 2 ? Buffer{} : Buffer{call.texts[1].size(), call.texts[1].data()};
}

Result Load(Call&) {
  Gss();
  return kDone;
}

// Takes the name of a service.
Result FindKeys(Call& call) {
  const Keys keys{Name(call.Text(0))};
  return kDone;
}

// This and Accept take the name of a service, a context and the peer's token. They give the token for the peer.
Result Initiate(Call& call) {
  constexpr uint32_t kWanted = kMutual | kReplay | kSequence | kConfidential | kIntegrity;
  const Use context(call.Number(0));
  const Name target(call.Text(0));
  const Buffer input = TokenOf(call);
  Buffer output;
  Status minor = 0;
  const Status major = Gss().init_sec_context(&minor, nullptr, &context.handle(), target.handle, &kKerberos, kWanted, 0,
                                              nullptr, &input, nullptr, &output, nullptr, nullptr);
  call.output = Take(output);
  if (major > kContinueNeeded) Fail(major, minor);
  return major == kContinueNeeded ? kContinues : kDone;
}

// MIT Kerberos does not set GSS_C_ANON_FLAG for a server, so only the name tells. RFC 8062 allows it in any realm.
bool IsAnonymous(Handle name) {
  Status minor = 0;
  Buffer text;
  if (const Status major = Gss().display_name(&minor, name, &text, nullptr)) Fail(major, minor);
  return Take(text).compare(0, kAnonymousPrincipal.size(), kAnonymousPrincipal) == 0;
}

Result Accept(Call& call) {
  const Use context(call.Number(0));
  const Keys keys{Name(call.Text(0))};
  const Buffer input = TokenOf(call);
  Buffer output;
  Status minor = 0;
  Owned<&Library::release_name> client;
  const Status major = Gss().accept_sec_context(&minor, &context.handle(), keys.handle, &input, nullptr, &client.handle,
                                                nullptr, &output, nullptr, nullptr, nullptr);
  const std::string token = Take(output);
  // The token is withheld, as it would tell the client to start sending.
  if (major == 0 && IsAnonymous(client.handle)) throw std::runtime_error("its ticket is anonymous");
  call.output = token;
  if (major > kContinueNeeded) Fail(major, minor);
  return major == kContinueNeeded ? kContinues : kDone;
}

// After a failure, the output is its text, a NUL, and any token that tells the peer of it.
template <Result (*perform)(Call&)>
int64_t Reporting(Call& call) {
  try {
    return perform(call);
  } catch (const std::runtime_error& error) {
    call.output.insert(0, error.what(), std::strlen(error.what()) + 1);
    return kFailed;
  }
}

const BlockingCall kLoad("gssLoad", Reporting<Load>);
const BlockingCall kFindKeys("gssFindKeys", Reporting<FindKeys>);
const BlockingCall kInitiate("gssInitiate", Reporting<Initiate>);
const BlockingCall kAccept("gssAccept", Reporting<Accept>);

Napi::Value OpenContext(const Napi::CallbackInfo& info) {
  Contexts& all = AllContexts();
  const std::lock_guard lock(all.mutex);
  all.by_id[++all.last_id] = std::make_shared<Context>();
  return Napi::Number::New(info.Env(), static_cast<double>(all.last_id));
}

void CloseContext(const Napi::CallbackInfo& info) {
  Contexts& all = AllContexts();
  const std::lock_guard lock(all.mutex);
  all.by_id.erase(info[0].As<Napi::Number>().Int64Value());
}

// Takes an established context and a Buffer, and gives a Buffer. A token that is repeated or out of order fails too.
template <typename Change>
Napi::Value Transform(const Napi::CallbackInfo& info, Change change) {
  if (!info[1].IsBuffer()) throw Napi::TypeError::New(info.Env(), "a Buffer is needed");
  const auto bytes = info[1].As<Napi::Buffer<char>>();
  try {
    const Use context(info[0].As<Napi::Number>().Int64Value());
    if (context.handle() == nullptr) throw std::runtime_error("the security context is not established");
    const Buffer input{bytes.Length(), bytes.Data()};
    Buffer output;
    Status minor = 0;
    const Status major = change(&minor, context.handle(), &input, &output);
    const std::string result = Take(output);
    if (major != 0) Fail(major, minor);
    return Napi::Buffer<char>::Copy(info.Env(), result.data(), result.size());
  } catch (const std::runtime_error& error) {
    throw Napi::Error::New(info.Env(), error.what());
  }
}

// The third argument says whether to encrypt.
Napi::Value Wrap(const Napi::CallbackInfo& info) {
  const int encrypts = info[2].As<Napi::Boolean>().Value();
  return Transform(info, [encrypts](Status* minor, Handle context, const Buffer* input, Buffer* output) {
    return Gss().wrap(minor, context, encrypts, 0, input, nullptr, output);
  });
}

Napi::Value Unwrap(const Napi::CallbackInfo& info) {
  return Transform(info, [](Status* minor, Handle context, const Buffer* input, Buffer* output) {
    return Gss().unwrap(minor, context, input, output, nullptr, nullptr);
  });
}

const Exports kExports([](Napi::Env env, Napi::Object exports) {
  exports["gssOpenContext"] = Napi::Function::New<OpenContext>(env);
  exports["gssCloseContext"] = Napi::Function::New<CloseContext>(env);
  exports["gssWrap"] = Napi::Function::New<Wrap>(env);
  exports["gssUnwrap"] = Napi::Function::New<Unwrap>(env);
});

}  // namespace
}  // namespace logweir
