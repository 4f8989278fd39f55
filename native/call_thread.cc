// Runs lists of blocking calls on a thread of their own: one wake-up serves hundreds of files, and a disk that hangs
// holds none of libuv's threads. The thread is never joined, so it cannot hold up the exit either.
#include <cerrno>
#include <chrono>
#include <condition_variable>
#include <deque>
#include <memory>
#include <mutex>
#include <new>
#include <system_error>
#include <thread>

#include "blocking_call.h"
#include "exports.h"

namespace logweir {
namespace {

using Clock = std::chrono::steady_clock;

constexpr auto kIdleLife = std::chrono::seconds(10);
constinit const BlockingCall* first_call = nullptr;

// Shared by JavaScript and the thread, under the mutex.
struct Work {
  std::mutex mutex;
  std::condition_variable asked;
  bool has_thread = false;
  bool torn_down = false;
  std::deque<Call> waiting;
  bool running = false;
  Clock::time_point running_since;
  std::vector<Call> finished;
  Napi::ThreadSafeFunction notifier;
};

// [name, ...arguments], where an argument is a number, a text with one character a byte, or a Buffer.
Call ReadCall(const Napi::Array& list) {
  const std::string name = list.Get(0U).As<Napi::String>();
  Call call{BlockingCall::Find(name), {}, {}, {}, 0, {}};
  if (call.perform == nullptr) throw Napi::TypeError::New(list.Env(), "there is no blocking call " + name);
  for (uint32_t index = 1, length = list.Length(); index < length; index++) {
    const Napi::Value value = list.Get(index);
    if (value.IsNumber()) {
      call.numbers.push_back(value.As<Napi::Number>().Int64Value());
    } else if (value.IsBuffer()) {
      const auto buffer = value.As<Napi::Buffer<char>>();
      call.buffers.push_back({buffer.Data(), buffer.Length()});
    } else {
      const std::u16string text = value.As<Napi::String>().Utf16Value();
      call.texts.emplace_back(text.begin(), text.end());
    }
  }
  return call;
}

// The answers to the finished calls, in order: two entries for each, its result and its output.
Napi::Array AnswersOf(Napi::Env env, const std::vector<Call>& calls) {
  auto answers = Napi::Array::New(env, calls.size() * 2);
  uint32_t index = 0;
  for (const Call& call : calls) {
    answers[index] = Napi::Number::New(env, static_cast<double>(call.result));
    if (!call.output.empty())
      answers[index + 1] = Napi::Buffer<char>::Copy(env, call.output.data(), call.output.size());
    index += 2;
  }
  return answers;
}

void Answer(Napi::Env env, Napi::Function callback, Work& work) {
  std::vector<Call> calls;
  {
    const std::lock_guard lock(work.mutex);
    calls.swap(work.finished);
  }
  work.notifier.Unref(env);
  callback.Call({AnswersOf(env, calls)});
}

void Perform(Call& call) noexcept {
  try {
    do call.result = call.perform(call);
    while (call.result < 0 && errno == EINTR);
    if (call.result < 0) call.result = -errno;
  } catch (const std::bad_alloc&) {
    call.result = -ENOMEM;
  }
}

void Serve(const std::shared_ptr<Work>& work) {
  std::unique_lock lock(work->mutex);
  while (work->asked.wait_for(lock, kIdleLife, [&] { return !work->waiting.empty(); })) {
    Call call = std::move(work->waiting.front());
    work->waiting.pop_front();
    work->running = true;
    work->running_since = Clock::now();
    lock.unlock();
    Perform(call);
    lock.lock();
    work->running = false;
    if (work->torn_down) break;
    work->finished.push_back(std::move(call));
    if (!work->waiting.empty()) continue;
    work->notifier.NonBlockingCall([work](Napi::Env env, Napi::Function callback) { Answer(env, callback, *work); });
  }
  work->has_thread = false;
}

// Takes a list of calls. The callback gets all their answers at once.
void Ask(const std::shared_ptr<Work>& work, const Napi::CallbackInfo& info) {
  const auto lists = info[0].As<Napi::Array>();
  std::deque<Call> calls;
  for (uint32_t index = 0, length = lists.Length(); index < length; index++) {
    calls.push_back(ReadCall(lists.Get(index).As<Napi::Array>()));
  }
  std::unique_lock lock(work->mutex);
  if (work->running || !work->waiting.empty() || !work->finished.empty()) {
    throw Napi::Error::New(info.Env(), "the last calls are not yet answered");
  }
  try {
    if (!work->has_thread) std::thread(Serve, work).detach();
  } catch (const std::system_error& error) {
    ThrowErrno(info.Env(), "starting a thread for file calls", error.code().value());
  }
  work->has_thread = true;
  work->waiting = std::move(calls);
  work->notifier.Ref(info.Env());
  lock.unlock();
  work->asked.notify_one();
}

// If the running call has taken that many milliseconds: cancels the calls behind it, and returns the answers to those
// before it. The callback then gets the answer to that one call.
Napi::Value SplitIfStuck(const std::shared_ptr<Work>& work, const Napi::CallbackInfo& info) {
  const std::chrono::milliseconds limit(info[0].As<Napi::Number>().Int64Value());
  std::vector<Call> calls;
  {
    const std::lock_guard lock(work->mutex);
    if (!work->running || Clock::now() - work->running_since < limit) return info.Env().Undefined();
    work->waiting.clear();
    calls.swap(work->finished);
  }
  return AnswersOf(info.Env(), calls);
}

// Takes the function that gets the answers.
Napi::Value CreateCallThread(const Napi::CallbackInfo& info) {
  const Napi::Env env = info.Env();
  if (!info[0].IsFunction()) throw Napi::TypeError::New(env, "createCallThread takes a function");
  const auto work = std::make_shared<Work>();
  work->notifier = Napi::ThreadSafeFunction::New(env, info[0].As<Napi::Function>(), "logweir", 0, 1, [work](Napi::Env) {
    const std::lock_guard lock(work->mutex);
    work->torn_down = true;
    work->waiting.clear();
  });
  work->notifier.Unref(env);
  auto thread = Napi::Object::New(env);
  thread["ask"] = Napi::Function::New(env, [work](const Napi::CallbackInfo& call) { Ask(work, call); });
  thread["splitIfStuck"] =
      Napi::Function::New(env, [work](const Napi::CallbackInfo& call) { return SplitIfStuck(work, call); });
  return thread;
}

// Makes one call on this thread.
Napi::Value CallNow(const Napi::CallbackInfo& info) {
  std::vector<Call> calls{ReadCall(info[0].As<Napi::Array>())};
  Perform(calls[0]);
  return AnswersOf(info.Env(), calls);
}

const Exports kExports([](Napi::Env env, Napi::Object exports) {
  exports["callNow"] = Napi::Function::New<CallNow>(env);
  exports["createCallThread"] = Napi::Function::New<CreateCallThread>(env);
});

}  // namespace

BlockingCall::BlockingCall(std::string_view name, Call::Perform perform) noexcept
    : name_(name), perform_(perform), next_(first_call) {
  first_call = this;
}

Call::Perform BlockingCall::Find(std::string_view name) noexcept {
  for (const BlockingCall* known = first_call; known != nullptr; known = known->next_) {
    if (known->name_ == name) return known->perform_;
  }
  return nullptr;
}

}  // namespace logweir
