/* cgrouploop COUNT PROGRAM CGROUP: like spawnloop, but each child gets what halinit
 * gives a service: a session, a pipe for its output, and a cgroup below CGROUP. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <linux/sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

/* The child borrows the stack, so it needs a frame of its own, and cannot return through libc's syscall(). */
__attribute__((noinline, noreturn)) static void become(char *program, int output) {
	setsid();
	dup2(output, 1);
	dup2(output, 2);
	execl(program, program, NULL);
	_exit(127);
}

static long start(char *program, int cgroup, int output) {
	struct clone_args args = {.flags = CLONE_VM | CLONE_VFORK | CLONE_INTO_CGROUP, .exit_signal = SIGCHLD, .cgroup = cgroup};
	long pid;
	__asm__ volatile("syscall" : "=a"(pid) : "a"(SYS_clone3), "D"(&args), "S"(sizeof args) : "rcx", "r11", "memory");
	if (pid == 0)
		become(program, output);
	return pid;
}

int main(int argc, char **argv) {
	if (argc != 4 || mkdir(argv[3], 0755) || chdir(argv[3]))
		return 2;
	int count = atoi(argv[1]), started = 0, caught, output[2];
	pid_t *pids = calloc(count, sizeof *pids);
	char name[16];
	for (; started < count && pipe2(output, O_CLOEXEC) == 0; started++) {
		sprintf(name, "%d", started);
		mkdir(name, 0755);
		int cgroup = open(name, O_PATH | O_CLOEXEC);
		if ((pids[started] = start(argv[2], cgroup, output[1])) < 0)
			break;
		close(cgroup);
		close(output[1]);
	}

	sigset_t term;
	sigemptyset(&term);
	sigaddset(&term, SIGTERM);
	sigprocmask(SIG_BLOCK, &term, NULL);
	sigwait(&term, &caught);
	while (started > 0)
		kill(pids[--started], SIGTERM);
	while (wait(NULL) > 0)
		;
	while (count > 0) {
		sprintf(name, "%d", --count);
		rmdir(name);
	}
	return rmdir(argv[3]);
}
