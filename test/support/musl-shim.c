// What Debian's libstdc++.a expects of glibc, and musl does not have. See musl.ts.
#include <stdlib.h>
#include <time.h>

// 0 makes the library take its thread-safe paths.
char __libc_single_threaded = 0;

size_t __strftime_l(char *text, size_t size, const char *format, const struct tm *time, locale_t locale) {
  return strftime_l(text, size, format, time, locale);
}

// This registers the destructor of a thread_local. Without it, a thread that ends only leaks that object.
int __cxa_thread_atexit_impl(void (*destructor)(void *), void *object, void *library) { return 0; }

// These serve std::random_device and C++ exceptions. Bun uses neither, so a call means that this file is out of date.
unsigned arc4random(void) { abort(); }
int _dl_find_object(void *address, void *result) { abort(); }
