// Copies to standard output what is sent to a loopback TCP port, one connection after another.
//   collector PORT
#include <arpa/inet.h>
#include <err.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

static void copy_out(int connection) {
  static char buffer[1 << 18];
  ssize_t length;
  while ((length = read(connection, buffer, sizeof buffer)) > 0) {
    if (write(STDOUT_FILENO, buffer, length) != length) err(1, "standard output");
  }
}

int main(int argc, char** argv) {
  if (argc != 2) errx(2, "usage: collector PORT > FILE");
  struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons(atoi(argv[1]))};
  address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  const int listener = socket(AF_INET, SOCK_STREAM, 0), yes = 1;
  setsockopt(listener, SOL_SOCKET, SO_REUSEADDR, &yes, sizeof yes);
  if (bind(listener, (struct sockaddr*)&address, sizeof address) || listen(listener, SOMAXCONN)) err(1, "%s", argv[1]);
  for (;;) {
    const int connection = accept(listener, NULL, NULL);
    if (connection < 0) err(1, "accept");
    copy_out(connection);
    close(connection);
  }
}
