// Making, probing and describing sockets. JavaScript owns the descriptors that these calls return.
#include <fcntl.h>
#include <linux/sock_diag.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <cerrno>
#include <cstddef>
#include <cstring>
#include <string>

#include "address.h"
#include "blocking_call.h"
#include "exports.h"
#include "fd.h"
#include "unix_socket.h"

namespace logweir {
namespace {

std::string TextOf(const Napi::Value& value) { return value.As<Napi::String>().Utf8Value(); }

Fd OpenSocket(Napi::Env env) { return Fd(OrThrow(env, "socket", socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0))); }

Napi::Value BindUnixSocket(const Napi::CallbackInfo& info) {
  const int fd = BindUnix(TextOf(info[0]));
  OrThrow(info.Env(), "bind", fd);
  return Napi::Number::New(info.Env(), fd);
}

void SetReceiveBuffer(const Napi::CallbackInfo& info) {
  const int fd = IntOf(info[0]);
  const int bytes = IntOf(info[1]);
  if (setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, &bytes, sizeof bytes) == 0) return;
  OrThrow(info.Env(), "setsockopt", setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &bytes, sizeof bytes));
}

// -1 if it cannot be read.
int OptionOf(int fd, int option) {
  int value = -1;
  socklen_t size = sizeof value;
  getsockopt(fd, SOL_SOCKET, option, &value, &size);
  return value;
}

std::string PathOf(const sockaddr_un& address, socklen_t size) {
  const std::string name(address.sun_path, size - offsetof(sockaddr_un, sun_path));
  return name.starts_with('\0') ? '@' + name.substr(1) : name.substr(0, name.find('\0'));
}

Napi::Value DescribeSocket(const Napi::CallbackInfo& info) {
  const int fd = IntOf(info[0]);
  const int type = OptionOf(fd, SO_TYPE);
  const int family = OptionOf(fd, SO_DOMAIN);
  if (type != SOCK_DGRAM && type != SOCK_STREAM) return info.Env().Undefined();

  auto result = Napi::Object::New(info.Env());
  if (family == AF_UNIX) {
    sockaddr_un address{};
    socklen_t size = sizeof address;
    OrThrow(info.Env(), "getsockname", getsockname(fd, reinterpret_cast<sockaddr*>(&address), &size));
    result["family"] = "unix";
    result["address"] = PathOf(address, std::min<socklen_t>(size, sizeof address));
    result["port"] = 0;
  } else if (family == AF_INET || family == AF_INET6) {
    IpAddress address{};
    socklen_t size = sizeof address;
    OrThrow(info.Env(), "getsockname", getsockname(fd, &address.any, &size));
    result["family"] = address.IsV4() ? "ipv4" : "ipv6";
    result["address"] = address.Text();
    result["port"] = address.Port();
  } else {
    return info.Env().Undefined();
  }
  uint32_t memory[SK_MEMINFO_VARS] = {};
  socklen_t size = sizeof memory;
  getsockopt(fd, SOL_SOCKET, SO_MEMINFO, memory, &size);  // Before Linux 4.12 it fails, and no drops show.
  result["type"] = type == SOCK_DGRAM ? "datagram" : "stream";
  result["receiveBufferBytes"] = OptionOf(fd, SO_RCVBUF);
  result["drops"] = memory[SK_MEMINFO_DROPS];
  return result;
}

Napi::Value DuplicateDescriptor(const Napi::CallbackInfo& info) {
  const int copy = fcntl(IntOf(info[0]), F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
  OrThrow(info.Env(), "dup", copy);
  return Napi::Number::New(info.Env(), copy);
}

Napi::Value IsListening(const Napi::CallbackInfo& info) {
  const int live = ProbeUnix(TextOf(info[0]));
  OrThrow(info.Env(), "connect", live);
  return Napi::Boolean::New(info.Env(), live == 1);
}

Napi::Value OpenUnixSocket(const Napi::CallbackInfo& info) {
  Fd fd = OpenSocket(info.Env());
  OrThrow(info.Env(), "fcntl", fcntl(fd.get(), F_SETFL, O_NONBLOCK));
  return Napi::Number::New(info.Env(), fd.Release());
}

void ConnectUnixSocket(const Napi::CallbackInfo& info) {
  OrThrow(info.Env(), "connect", WithUnixAddress(connect, IntOf(info[1]), TextOf(info[0])));
}

void SendDatagram(const Napi::CallbackInfo& info) {
  const std::string text = TextOf(info[1]);
  const Fd fd = OpenSocket(info.Env());
  const timeval patience{1, 0};
  OrThrow(info.Env(), "setsockopt", setsockopt(fd.get(), SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience));
  const auto send = [&](int socket, const sockaddr* address, socklen_t size) {
    return static_cast<int>(TEMP_FAILURE_RETRY(sendto(socket, text.data(), text.size(), MSG_NOSIGNAL, address, size)));
  };
  OrThrow(info.Env(), "sendto", WithUnixAddress(send, fd.get(), TextOf(info[0])));
}

const BlockingCall kConnect("connect",
                            [](Call& call) -> int64_t { return WithUnixAddress(connect, call.Int(0), call.Text(0)); });

const Exports kExports([](Napi::Env env, Napi::Object exports) {
  exports["bindUnixSocket"] = Napi::Function::New<BindUnixSocket>(env);
  exports["setReceiveBuffer"] = Napi::Function::New<SetReceiveBuffer>(env);
  exports["describeSocket"] = Napi::Function::New<DescribeSocket>(env);
  exports["duplicateDescriptor"] = Napi::Function::New<DuplicateDescriptor>(env);
  exports["isListening"] = Napi::Function::New<IsListening>(env);
  exports["openUnixSocket"] = Napi::Function::New<OpenUnixSocket>(env);
  exports["connectUnixSocket"] = Napi::Function::New<ConnectUnixSocket>(env);
  exports["sendDatagram"] = Napi::Function::New<SendDatagram>(env);
});

}  // namespace
}  // namespace logweir
