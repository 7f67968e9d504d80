// Command orphans hands its parent that many children that it never started, and
// prints each thousandth. Then it sleeps.
package main

import (
	"fmt"
	"log"
	"os"
	"strconv"
	"syscall"
	"time"
)

func main() {
	total, _ := strconv.Atoi(os.Args[1])
	for made := 1; made <= total; made++ {
		// To the parent, a child made with CLONE_PARENT is just like an adopted one, at
		// half the cost of a double fork. It has no program to run, so it exits at once.
		_, err := syscall.ForkExec("", nil, &syscall.ProcAttr{Sys: &syscall.SysProcAttr{Cloneflags: syscall.CLONE_PARENT}})
		if err != syscall.ENOENT {
			log.Fatal(err)
		}
		if made%1000 == 0 {
			fmt.Println(made)
		}
	}
	time.Sleep(time.Hour)
}
