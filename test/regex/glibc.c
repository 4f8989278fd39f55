// Answers for glibc. Each input line is "FLAGS xPATTERN xTEXT", in hexadecimal after the x. Each output line is JSON:
// "refused", null for no match, or the start and end of every group.
#include <regex.h>
#include <stdio.h>
#include <string.h>

static void decode(char* text) {
  const char* digits = text + 1;
  for (; *digits != '\0'; digits += 2) sscanf(digits, "%2hhx", (unsigned char*)text++);
  *text = '\0';
}

int main(void) {
  static char flags[8], pattern[4096], text[4096];
  while (scanf("%7s %4095s %4095s", flags, pattern, text) == 3) {
    decode(pattern);
    decode(text);
    regex_t compiled;
    regmatch_t groups[100];
    if (regcomp(&compiled, pattern, (strchr(flags, 'e') ? REG_EXTENDED : 0) | (strchr(flags, 'i') ? REG_ICASE : 0))) {
      puts("\"refused\"");
      continue;
    }
    if (regexec(&compiled, text, 100, groups, 0)) {
      puts("null");
    } else {
      for (size_t i = 0; i <= compiled.re_nsub; i++)
        printf("%c[%d,%d]", i ? ',' : '[', groups[i].rm_so, groups[i].rm_eo);
      puts("]");
    }
    regfree(&compiled);
  }
  return 0;
}
