/* The service that every supervisor runs. It appends its pid and the time to the
 * file that $BENCH_STARTS names, and sleeps. */
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

int main(void) {
	struct timespec now;
	clock_gettime(CLOCK_MONOTONIC, &now);
	int64_t start[] = {getpid(), now.tv_sec * 1000000000LL + now.tv_nsec};
	int fd = open(getenv("BENCH_STARTS"), O_WRONLY | O_APPEND);
	if (write(fd, start, sizeof start) != sizeof start)
		return 1;
	close(fd);
	return pause();
}
