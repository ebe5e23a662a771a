/* Preloaded, this makes a local disk lock as a cluster's file system does. LOCKS says which.

   nfs:  flock is a lock on all of the file's bytes, so an exclusive one needs write access.
   none: every kind of lock gives ENOSYS, as on Lustre that is mounted with noflock. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>

static int control(int descriptor, int command, void *argument) {
    int is_lock = command == F_SETLK || command == F_SETLKW || command == F_GETLK ||
                  command == F_OFD_SETLK || command == F_OFD_SETLKW;
    if (is_lock && strcmp(getenv("LOCKS"), "none") == 0) {
        errno = ENOSYS;
        return -1;
    }
    int (*real)(int, int, ...) = dlsym(RTLD_NEXT, "fcntl64");
    return real(descriptor, command, argument);
}

int fcntl64(int descriptor, int command, ...) {
    va_list rest;
    va_start(rest, command);
    void *argument = va_arg(rest, void *);
    va_end(rest);
    return control(descriptor, command, argument);
}

int flock(int descriptor, int operation) {
    struct flock whole = {.l_type = operation & LOCK_EX ? F_WRLCK : F_RDLCK};
    if (operation & LOCK_UN)
        whole.l_type = F_UNLCK;
    return control(descriptor, operation & LOCK_NB ? F_OFD_SETLK : F_OFD_SETLKW, &whole);
}
