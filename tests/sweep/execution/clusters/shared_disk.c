/* Preloaded into a process, gives it the faults of a shared file system. It is no NFS: see docs/clusters.md. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>

#define LATE_SECONDS 2.0

static int fail(int error, const char *fault) {
    FILE *log = fopen(getenv("FAULT_LOG"), "a");
    fprintf(log, "%s\n", fault);
    fclose(log);
    errno = error;
    return -1;
}

int flock(int descriptor, int operation) { return fail(ENOLCK, "no lock"); }

static int is_new(const char *path) {
    struct stat file;
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return !stat(path, &file) && S_ISREG(file.st_mode) &&
           now.tv_sec - file.st_mtim.tv_sec + 1e-9 * (now.tv_nsec - file.st_mtim.tv_nsec) < LATE_SECONDS;
}

int open64(const char *path, int flags, ...) {
    static __thread int opened;
    va_list rest;
    va_start(rest, flags);
    int mode = va_arg(rest, int);
    va_end(rest);
    if (strstr(path, "/run-store/records/") || strstr(path, "/.visits")) {
        if ((flags & O_ACCMODE) == O_RDONLY && is_new(path)) return fail(ENOENT, "late");
        if (++opened % 5 == 0) return fail(ESTALE, "stale");
    }
    int (*real)(const char *, int, ...) = dlsym(RTLD_NEXT, "open64");
    return real(path, flags, mode);
}
