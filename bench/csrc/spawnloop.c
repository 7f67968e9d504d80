/* spawnloop COUNT PROGRAM: the least that starting a program COUNT times can cost.
 * SIGTERM ends them all. */
#include <signal.h>
#include <spawn.h>
#include <stdlib.h>
#include <sys/wait.h>

extern char **environ;

int main(int argc, char **argv) {
	if (argc != 3)
		return 2;
	int count = atoi(argv[1]), started = 0, caught;
	pid_t *pids = calloc(count, sizeof *pids);
	while (started < count && posix_spawn(&pids[started], argv[2], NULL, NULL, argv + 2, environ) == 0)
		started++;

	sigset_t term;
	sigemptyset(&term);
	sigaddset(&term, SIGTERM);
	sigprocmask(SIG_BLOCK, &term, NULL);
	sigwait(&term, &caught);
	while (started > 0)
		kill(pids[--started], SIGTERM);
	while (wait(NULL) > 0)
		;
	return 0;
}
