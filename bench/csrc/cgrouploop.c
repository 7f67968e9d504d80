/* cgrouploop COUNT PROGRAM CGROUP: the kernel's share of what halinit does for a service,
 * and nothing else. Each run gets a session, a pipe for its output and a new cgroup below
 * CGROUP. One that ends is replaced once the removal of its cgroup shows that nothing is
 * left of it. SIGTERM ends them all. */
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

struct run {
	pid_t pid;
	int output;
	char cgroup[16];
};

static volatile sig_atomic_t ending;

static void end(int signal) { ending = signal; }

/* The child borrows the stack, so it needs a frame of its own, and cannot return through libc's syscall(). */
__attribute__((noinline, noreturn)) static void become(char *program, int output) {
	setsid();
	dup2(output, 1);
	dup2(output, 2);
	execl(program, program, NULL);
	_exit(127);
}

static void start(struct run *run, char *program) {
	static int runs;
	int output[2];
	sprintf(run->cgroup, "%d", runs++);
	if (pipe2(output, O_CLOEXEC) || mkdir(run->cgroup, 0755))
		exit(1);
	int cgroup = open(run->cgroup, O_PATH | O_CLOEXEC);
	struct clone_args args = {.flags = CLONE_VM | CLONE_VFORK | CLONE_INTO_CGROUP, .exit_signal = SIGCHLD, .cgroup = cgroup};
	long pid;
	__asm__ volatile("syscall" : "=a"(pid) : "a"(SYS_clone3), "D"(&args), "S"(sizeof args) : "rcx", "r11", "memory");
	if (pid == 0)
		become(program, output[1]);
	if (pid < 0)
		exit(1);
	close(cgroup);
	close(output[1]);
	run->pid = pid;
	run->output = output[0];
}

int main(int argc, char **argv) {
	if (argc != 4 || mkdir(argv[3], 0755) || chdir(argv[3]))
		return 2;
	sigaction(SIGTERM, &(struct sigaction){.sa_handler = end}, NULL);
	int count = atoi(argv[1]);
	struct run *runs = calloc(count, sizeof *runs), *run;
	for (run = runs; run < runs + count; run++)
		start(run, argv[2]);
	while (!ending) {
		pid_t pid = wait(NULL);
		for (run = runs; run < runs + count; run++)
			if (run->pid == pid && rmdir(run->cgroup) == 0 && close(run->output) == 0)
				start(run, argv[2]);
	}
	for (run = runs; run < runs + count; run++)
		kill(run->pid, SIGTERM);
	while (wait(NULL) > 0)
		;
	for (run = runs; run < runs + count; run++)
		rmdir(run->cgroup);
	return rmdir(argv[3]);
}
