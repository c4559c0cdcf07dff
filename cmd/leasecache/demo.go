package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"strconv"
	"syscall"

	"github.com/leasecache/leasecache/cmd/leasecache/internal/demo"
)

func demoCommand() command {
	var keep bool
	return command{
		name:    "demo",
		summary: "watch three peers turn 1,000 requests into one fetch, and survive a crash",
		details: `Start a slow origin and three peers on loopback, and send 1,000 requests for one
key at once. Then do it again, and kill the peer that is fetching.
The exit status is 3 if the origin's counts are wrong or a caller gets an error.`,
		examples: []string{"leasecache demo", "leasecache demo --keep"},
		settings: []setting{
			{name: "keep", set: into(&keep, strconv.ParseBool), usage: "then stay up until Ctrl-C, and print commands to try"},
		},
		run: func(ctx context.Context, _ []string) error { return runDemo(ctx, keep) },
	}
}

func runDemo(ctx context.Context, keep bool) error {
	executable, err := os.Executable()
	if err != nil {
		return fmt.Errorf("cannot find this program, to run it as the peers: %w", err)
	}
	// A closed stdout is then an error, after which the demo cleans up.
	signal.Ignore(syscall.SIGPIPE)
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	defer stop()
	// A second signal ends the process even if a write to stdout is stuck.
	context.AfterFunc(ctx, stop)
	return demo.Run(ctx, demo.Options{Executable: executable, Keep: keep, Out: os.Stdout})
}
