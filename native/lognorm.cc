// liblognorm for src/system/lognorm.ts. It is opened at run time, so its interface is declared here.
#include <dirent.h>
#include <dlfcn.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>

#include <array>
#include <cstdlib>
#include <memory>
#include <string>
#include <string_view>
#include <thread>

#include "blocking_call.h"
#include "exports.h"
#include "fd.h"

namespace logweir {
namespace {

constexpr unsigned kAllowRegex = 1;
// The debugging output that may gather between two calls of takeTrace.
constexpr size_t kMaxTraceBytes = 1 << 20;
// A trial ends after so much output, or so long a silence.
constexpr size_t kMaxReportBytes = 1 << 16;
constexpr int kTrialMs = 10'000;

using Listener = void (*)(void* cookie, const char* text, size_t length);
using Writer = size_t (*)(void* cookie, const char* text, size_t length);

enum JsonType { kObject = 4, kString = 6 };

// libfastjson's iterator.
struct Members {
  int remaining, index;
  const void* page;
};

struct Library {
  void* (*init)();
  int (*exit)(void* context);
  void (*set_options)(void* context, unsigned options);
  int (*on_error)(void* context, Listener, void* cookie);
  int (*on_debug)(void* context, Listener, void* cookie);
  void (*enable_debug)(void* context, int on);
  int (*load)(void* context, const char* path);
  int (*normalize)(void* context, const char* text, size_t length, void** json);
  // These are libfastjson's, which liblognorm brings along.
  int (*type_of)(void* json);
  int (*count)(void* object);
  Members (*begin)(void* object);
  void (*next)(Members*);
  const char* (*name_at)(const Members*);
  void* (*value_at)(const Members*);
  const char* (*text_of)(void* string);
  int (*length_of)(void* string);
  size_t (*dump)(void* json, int flags, Writer, void* cookie);
  int (*release)(void* json);
  // Empty if all of the above were found.
  std::string failure;

  Library() {
    void* handle = dlopen("liblognorm.so.5", RTLD_NOW | RTLD_LOCAL);
    const auto find = [handle]<typename Function>(Function& function, const char* name) {
      function = reinterpret_cast<Function>(dlsym(handle, name));
      return function != nullptr;
    };
    const bool found = handle != nullptr && find(init, "ln_initCtx") && find(exit, "ln_exitCtx") &&
                       find(set_options, "ln_setCtxOpts") && find(on_error, "ln_setErrMsgCB") &&
                       find(on_debug, "ln_setDebugCB") && find(enable_debug, "ln_enableDebug") &&
                       find(load, "ln_loadSamples") && find(normalize, "ln_normalize") &&
                       find(type_of, "fjson_object_get_type") && find(count, "fjson_object_object_length") &&
                       find(begin, "fjson_object_iter_begin") && find(next, "fjson_object_iter_next") &&
                       find(name_at, "fjson_object_iter_peek_name") && find(value_at, "fjson_object_iter_peek_value") &&
                       find(text_of, "fjson_object_get_string") && find(length_of, "fjson_object_get_string_len") &&
                       find(dump, "fjson_object_dump_ext") && find(release, "fjson_object_put");
    if (!found) failure = dlerror();
  }
};

const Library& Lognorm() {
  static const Library library;
  return library;
}

void Open(const Napi::CallbackInfo& info) {
  if (!Lognorm().failure.empty()) throw Napi::Error::New(info.Env(), Lognorm().failure);
}

// Takes a Buffer, and gives the descriptor of a file in memory that holds it.
Napi::Value CreateMemoryFile(const Napi::CallbackInfo& info) {
  if (!info[0].IsBuffer()) throw Napi::TypeError::New(info.Env(), "createMemoryFile takes a Buffer");
  const auto content = info[0].As<Napi::Buffer<char>>();
  Fd file(memfd_create("rulebase", MFD_CLOEXEC));
  if (!file) ThrowErrno(info.Env(), "memfd_create", errno);
  for (size_t at = 0; at < content.Length();) {
    const ssize_t written = write(file.get(), content.Data() + at, content.Length() - at);
    if (written < 0) ThrowErrno(info.Env(), "write", errno);
    at += written;
  }
  return Napi::Number::New(info.Env(), file.Release());
}

// A copy of a socket would keep its port from a reload, and a copy of a pipe would hide its end from a program.
// Files stay open, as closing or even examining one can hang with its disk.
void CloseSocketsAndPipes(int kept) {
  DIR* descriptors = opendir("/proc/self/fd");
  if (descriptors == nullptr) return;
  while (const dirent* entry = readdir(descriptors)) {
    const int fd = std::atoi(entry->d_name);
    if (fd <= STDERR_FILENO || fd == kept) continue;
    int type;
    socklen_t size = sizeof type;
    if (getsockopt(fd, SOL_SOCKET, SO_TYPE, &type, &size) == 0 || fcntl(fd, F_GETPIPE_SZ) > 0) close(fd);
  }
  closedir(descriptors);
}

// Runs in a forked child. The library takes no locks but those of malloc and stdio, which fork makes usable.
[[noreturn]] void RunTrial(const char* path, bool allows_regex, int report, pid_t parent) {
  sigset_t all;
  sigfillset(&all);
  // The daemon's handlers must not run here, and a crash is no reason for a core dump.
  sigprocmask(SIG_SETMASK, &all, nullptr);
  prctl(PR_SET_DUMPABLE, 0);
  // Only the daemon ends a trial that hangs, so the trial must not outlive it.
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  if (getppid() != parent) _exit(1);
  CloseSocketsAndPipes(report);
  // The library does not pass the right cookie to this listener.
  static const int fd = report;
  const Listener say = [](void*, const char* text, size_t) {
    const std::string line = std::string(text) + '\n';
    if (write(fd, line.data(), line.size()) < 0) _exit(1);
  };
  const Library& library = Lognorm();
  void* context = library.init();
  library.on_error(context, say, nullptr);
  library.set_options(context, allows_regex ? kAllowRegex : 0);
  const bool loaded = library.load(context, path) == 0;
  void* json = nullptr;
  if (loaded) library.normalize(context, " a 1", 4, &json);
  library.exit(context);
  _exit(write(report, loaded ? "\1" : "\2", 1) == 1 ? 0 : 1);
}

// In the order of VERDICTS in lognorm.ts.
enum Verdict : int64_t { kCrashed, kLoaded, kRefused, kHung };

// Takes a path, and whether to allow regular expressions. Gives the library's errors, a line each.
// The library crashes on many a faulty rule, so a child process loads the rulebase first.
int64_t TryRulebase(Call& call) {
  std::array<int, 2> ends;
  if (!Lognorm().failure.empty()) return kRefused;
  if (pipe2(ends.data(), O_CLOEXEC) != 0) return -1;
  const Fd reading(ends[0]);
  const pid_t child = [&, writing = Fd(ends[1])] {
    const pid_t parent = getpid();
    const pid_t pid = fork();
    if (pid == 0) RunTrial(call.Text(0), call.Int(0) == 1, writing.get(), parent);
    return pid;
  }();
  if (child < 0) return -1;
  int64_t verdict = kCrashed;
  for (std::array<char, 4096> chunk; verdict == kCrashed;) {
    pollfd wanted = {reading.get(), POLLIN, 0};
    const int ready = poll(&wanted, 1, kTrialMs);
    if (ready < 0 && errno == EINTR) continue;
    if (ready <= 0 || call.output.size() > kMaxReportBytes) {
      kill(child, SIGKILL);
      verdict = ready > 0 ? kRefused : kHung;
      break;
    }
    ssize_t length = read(reading.get(), chunk.data(), chunk.size());
    if (length <= 0) break;
    if (chunk[length - 1] == kLoaded || chunk[length - 1] == kRefused) verdict = chunk[--length];
    call.output.append(chunk.data(), length);
  }
  // The child's exit closes its copies of our files, which takes for ever if one of them is on a hung disk.
  std::thread([child] { waitpid(child, nullptr, 0); }).detach();
  return verdict;
}

class Normalizer : public Napi::ObjectWrap<Normalizer> {
 public:
  // Takes the path of a rulebase that has passed its trial, whether to allow regular expressions, and whether to trace.
  explicit Normalizer(const Napi::CallbackInfo& info) : ObjectWrap(info) {
    Open(info);
    const std::string path = info[0].As<Napi::String>();
    context_.reset(library_.init());
    if (!context_) ThrowErrno(info.Env(), "ln_initCtx", ENOMEM);
    library_.set_options(context_.get(), info[1].ToBoolean() ? kAllowRegex : 0);
    if (info[2].ToBoolean()) {
      library_.on_debug(context_.get(), Trace, &trace_);
      library_.enable_debug(context_.get(), 1);
    }
    if (library_.load(context_.get(), path.c_str()) != 0) {
      throw Napi::Error::New(info.Env(), "liblognorm cannot load the rulebase");
    }
  }

  static Napi::Function Define(Napi::Env env) {
    return DefineClass(
        env, "Normalizer",
        {InstanceMethod<&Normalizer::Normalize>("normalize"), InstanceMethod<&Normalizer::TakeTrace>("takeTrace"),
         InstanceMethod<&Normalizer::Close>("close")});
  }

 private:
  static void Trace(void* cookie, const char* text, size_t length) {
    auto& trace = *static_cast<std::string*>(cookie);
    if (trace.size() < kMaxTraceBytes) trace.append(text, length).append(1, '\n');
  }

  static size_t Append(void* cookie, const char* text, size_t length) {
    static_cast<std::string*>(cookie)->append(text, length);
    return length;
  }

  void AddText(std::string_view text) {
    for (int shift = 0; shift < 32; shift += 8) result_.push_back(static_cast<char>(text.size() >> shift));
    result_.append(text);
  }

  // In the form that src/normalize/fields.ts reads.
  void AddField(std::string_view name, void* value) {
    const bool is_text = library_.type_of(value) == kString;
    result_.push_back(is_text ? 0 : 1);
    result_.push_back(static_cast<char>(std::hash<std::string_view>()(name)));
    AddText(name);
    if (is_text) return AddText({library_.text_of(value), static_cast<size_t>(library_.length_of(value))});
    json_.assign(value == nullptr ? "null" : "");
    if (value != nullptr) library_.dump(value, 0, Append, &json_);
    AddText(json_);
  }

  // Takes a string of bytes. Gives "+" if a rule matched and "-" if none did, and then the fields.
  Napi::Value Normalize(const Napi::CallbackInfo& info) {
    size_t length = 0;
    if (!context_ || napi_get_value_string_latin1(info.Env(), info[0], nullptr, 0, &length) != napi_ok) {
      throw Napi::TypeError::New(info.Env(), "normalize takes a string, and an open rulebase");
    }
    // Some of the library's parsers look a few bytes past the end.
    text_.assign(length + 32, '\0');
    napi_get_value_string_latin1(info.Env(), info[0], text_.data(), length + 1, &length);
    void* json = nullptr;
    result_.assign(1, library_.normalize(context_.get(), text_.data(), length, &json) == 0 ? '+' : '-');
    if (library_.type_of(json) == kObject) {
      Members members = library_.begin(json);
      for (int left = library_.count(json); left > 0; left--, library_.next(&members)) {
        AddField(library_.name_at(&members), library_.value_at(&members));
      }
    }
    library_.release(json);
    return BytesOf(info.Env(), result_);
  }

  Napi::Value TakeTrace(const Napi::CallbackInfo& info) { return BytesOf(info.Env(), std::exchange(trace_, {})); }

  void Close(const Napi::CallbackInfo&) { context_.reset(); }

  const Library& library_ = Lognorm();
  std::string trace_, text_, json_, result_;
  std::unique_ptr<void, int (*)(void*)> context_{nullptr, library_.exit};
};

const BlockingCall kTryRulebase("tryRulebase", TryRulebase);

const Exports kExports([](Napi::Env env, Napi::Object exports) {
  exports["openLognorm"] = Napi::Function::New<Open>(env);
  exports["createMemoryFile"] = Napi::Function::New<CreateMemoryFile>(env);
  exports["Normalizer"] = Normalizer::Define(env);
});

}  // namespace
}  // namespace logweir
