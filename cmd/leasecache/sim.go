package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"strconv"
	"time"

	"github.com/leasecache/leasecache/sim"
)

// simGCPercent trades a few megabytes for speed: a run keeps almost nothing alive.
const simGCPercent = 1600

type simOptions struct {
	seed         uint64
	runs         int
	html         string
	seeded, show bool
}

func simCommand() command {
	var o simOptions
	return command{
		name:     "sim",
		operands: []string{"[FILE]"},
		summary:  "check the promises on a simulated cluster",
		details: `Run clusters on virtual time, under the faults that a seed picks or a script
lists, and check the promises. The same seed always prints the same.
The exit status is 3 if a promise is broken.`,
		examples: []string{
			"leasecache sim --seed 1 --runs 100000",
			"leasecache sim --seed 42 --html run.html",
			"leasecache sim sim/testdata/scripts/lease_lapses.txt --events",
		},
		settings: []setting{
			{name: "seed", value: "N", otherwise: "1", set: o.setSeed, usage: "the first seed"},
			{name: "runs", value: "N", otherwise: "1", set: into(&o.runs, parseCount), usage: "how many seeds to run, on all cores"},
			{name: "html", value: "FILE", set: into(&o.html, parseText), usage: "draw the run, or the one that fails, as a timeline"},
			{name: "events", set: into(&o.show, strconv.ParseBool), usage: "print every event of the run"},
		},
		run: func(ctx context.Context, operands []string) error {
			if len(operands) > 0 {
				return o.runScript(operands[0])
			}
			return o.runSeeds(ctx)
		},
	}
}

func (o *simOptions) setSeed(text string) (err error) {
	o.seeded = true
	if o.seed, err = strconv.ParseUint(text, 10, 64); err != nil {
		return errors.New("write a whole number, 0 or more")
	}
	return nil
}

func (o *simOptions) runScript(path string) error {
	if o.seeded || o.runs > 0 {
		return usagef("a script takes no --seed or --runs: give the file or the flags")
	}
	text, err := os.ReadFile(path)
	if err != nil {
		return usagef("cannot read the script: %w", err)
	}
	result, err := sim.RunScript(path, string(text))
	if err != nil {
		return usageError{err}
	}
	fmt.Printf("%-11s %s\n%-11s %016x\n%s", "script", printable(path), "digest", result.Digest, result.Counts)
	return o.conclude(result, "")
}

func (o *simOptions) runSeeds(ctx context.Context) error {
	if !o.seeded {
		o.seed = 1
	}
	if o.runs > 1 && o.show {
		return usagef("--events prints one run: leave out --runs")
	}
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(simGCPercent)
	}
	progress, done := simProgress(o.runs)
	sum, err := sim.RunMany(ctx, o.seed, max(o.runs, 1), progress)
	done()
	if err != nil {
		return err
	}
	fmt.Printf("%-11s %d, from seed %d\n%-11s %016x\n%s", "runs", sum.Runs, o.seed, "digest", sum.Digest, sum.Counts)
	if sum.Failed != nil {
		return o.conclude(*sum.Failed, fmt.Sprintf("%s sim --seed %d", program, sum.FailedSeed))
	}
	return o.conclude(sim.Run(o.seed), "")
}

// simProgress keeps one line up to date on a terminal.
func simProgress(runs int) (progress func(int), done func()) {
	if runs <= 1 || !isTerminal(os.Stderr) {
		return nil, func() {}
	}
	began := time.Now()
	progress = func(n int) {
		fmt.Fprintf(os.Stderr, "\r%d of %d runs, %.0f a second ", n, runs, float64(n)/time.Since(began).Seconds())
	}
	return progress, func() { fmt.Fprintln(os.Stderr) }
}

// conclude prints the verdict on a run, and whatever else was asked for.
func (o *simOptions) conclude(result sim.Result, replay string) error {
	v := result.Violation
	var err error
	switch {
	case o.show:
		fmt.Println()
		err = result.WriteEvents(os.Stdout, "")
	case v != nil:
		fmt.Println()
		err = result.WriteEvents(os.Stdout, v.Key)
	}
	if v == nil {
		fmt.Printf("%-11s none\n", "violations")
	} else {
		fmt.Printf("\n%-11s %v\n", "violation", v)
		err = errors.Join(v, err)
	}
	if replay != "" {
		fmt.Printf("%-11s %s\n", "replay", replay)
	}
	if o.html != "" {
		err = errors.Join(err, writeTimeline(o.html, result))
	}
	return err
}

func writeTimeline(path string, result sim.Result) error {
	f, err := os.Create(path)
	if err != nil {
		return fmt.Errorf("--html: %w", err)
	}
	return errors.Join(result.WriteHTML(f), f.Close())
}
