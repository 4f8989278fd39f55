#pragma once

#include <arpa/inet.h>
#include <netinet/in.h>
#include <sys/socket.h>

#include <string>

namespace logweir {

union IpAddress {
  sockaddr_in6 v6;  // First and largest, so that `IpAddress{}` is all zeros.
  sockaddr_in v4;
  sockaddr any;

  bool IsV4() const noexcept { return any.sa_family == AF_INET; }
  uint16_t Port() const noexcept { return ntohs(IsV4() ? v4.sin_port : v6.sin6_port); }

  // An IPv4 peer of a dual-stack socket is written as IPv4.
  std::string Text() const {
    char text[INET6_ADDRSTRLEN] = "";
    if (IsV4()) {
      inet_ntop(AF_INET, &v4.sin_addr, text, sizeof text);
    } else if (IN6_IS_ADDR_V4MAPPED(&v6.sin6_addr)) {
      inet_ntop(AF_INET, &v6.sin6_addr.s6_addr[12], text, sizeof text);
    } else {
      inet_ntop(AF_INET6, &v6.sin6_addr, text, sizeof text);
    }
    return text;
  }
};

}  // namespace logweir
