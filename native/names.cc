// Host name look-ups for src/system/names.ts.
#include <netdb.h>
#include <sys/socket.h>

#include <array>
#include <memory>

#include "blocking_call.h"

namespace logweir {
namespace {

// In the order of FAILURES in names.ts.
enum Result : int64_t { kFound, kNotFound, kTryAgain, kFailed };

int64_t ResultOf(int error) {
  if (error == EAI_SYSTEM) return -1;
  if (error == EAI_NONAME || error == EAI_NODATA || error == EAI_ADDRFAMILY) return kNotFound;
  return error == EAI_AGAIN ? kTryAgain : kFailed;
}

// Takes a name and an IP version, or 0 for both. Gives each address and a space.
int64_t GetAddresses(Call& call) {
  addrinfo hints = {};
  hints.ai_family = call.Int(0) == 4 ? AF_INET : call.Int(0) == 6 ? AF_INET6 : AF_UNSPEC;
  hints.ai_socktype = SOCK_STREAM;
  addrinfo* first = nullptr;
  const int error = getaddrinfo(call.Text(0), nullptr, &hints, &first);
  if (error != 0) return ResultOf(error);
  const std::unique_ptr<addrinfo, void (*)(addrinfo*)> owner(first, freeaddrinfo);
  std::array<char, NI_MAXHOST> text;
  for (const addrinfo* one = first; one != nullptr; one = one->ai_next) {
    if (getnameinfo(one->ai_addr, one->ai_addrlen, text.data(), text.size(), nullptr, 0, NI_NUMERICHOST) != 0) continue;
    call.output.append(text.data()).append(1, ' ');
  }
  return call.output.empty() ? kNotFound : kFound;
}

// Takes a name, and asks as `hostname -f` does.
int64_t GetCanonicalName(Call& call) {
  addrinfo hints = {};
  hints.ai_socktype = SOCK_DGRAM;
  hints.ai_flags = AI_CANONNAME;
  addrinfo* first = nullptr;
  const int error = getaddrinfo(call.Text(0), nullptr, &hints, &first);
  if (error != 0) return ResultOf(error);
  const std::unique_ptr<addrinfo, void (*)(addrinfo*)> owner(first, freeaddrinfo);
  if (first->ai_canonname != nullptr) call.output = first->ai_canonname;
  return call.output.empty() ? kNotFound : kFound;
}

const BlockingCall kGetCanonicalName("canonicalName", GetCanonicalName);
const BlockingCall kGetAddresses("getaddrinfo", GetAddresses);

}  // namespace
}  // namespace logweir
