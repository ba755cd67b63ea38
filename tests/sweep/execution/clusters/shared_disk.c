/* Preloaded into a process, gives it the faults of a shared file system, and notes each in the file $FAULT_LOG:
   there are no locks, every fifth handle is stale, and what another process has written shows late. */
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

#define LATE_SECONDS 1.5
#define MOST_OWN_FILES 4096
#define REAL(function) ((typeof(&function))dlsym(RTLD_NEXT, #function))

static char *own_files[MOST_OWN_FILES];
static _Atomic int own_count;

static int fail(int error, const char *fault) {
    FILE *log = fopen(getenv("FAULT_LOG"), "a");
    fprintf(log, "%s\n", fault);
    fclose(log);
    errno = error;
    return -1;
}

/* Not the summary that is being built, which no other node knows of. */
static int is_shared(const char *path) {
    return (strstr(path, "/run-store/") || strstr(path, "/.visits")) && !strstr(path, ".zarr");
}

static int is_late(const char *path) {
    struct stat file;
    struct timespec now;
    if (!is_shared(path) || fstatat(AT_FDCWD, path, &file, 0) || !S_ISREG(file.st_mode)) return 0;
    for (int own = 0; own < MOST_OWN_FILES && own_files[own]; own++)
        if (!strcmp(path, own_files[own])) return 0;
    clock_gettime(CLOCK_REALTIME, &now);
    return now.tv_sec - file.st_mtim.tv_sec + 1e-9 * (now.tv_nsec - file.st_mtim.tv_nsec) < LATE_SECONDS;
}

int rename(const char *source, const char *target) {
    int own = own_count++;
    if (own < MOST_OWN_FILES) own_files[own] = strdup(target);
    return REAL(rename)(source, target);
}

int flock(int descriptor, int operation) { return fail(ENOLCK, "no lock"); }

int stat64(const char *path, struct stat64 *file) {
    return is_late(path) ? fail(ENOENT, "late") : fstatat64(AT_FDCWD, path, file, 0);
}

int open64(const char *path, int flags, ...) {
    static __thread int opened;
    va_list rest;
    va_start(rest, flags);
    int mode = va_arg(rest, int);
    va_end(rest);
    if (is_shared(path)) {
        if ((flags & O_ACCMODE) == O_RDONLY && is_late(path)) return fail(ENOENT, "late");
        if (++opened % 5 == 0) return fail(ESTALE, "stale");
    }
    return REAL(open64)(path, flags, mode);
}
