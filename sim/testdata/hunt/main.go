// Command hunt prints the first violation among the first 2,000 seeds or, given
// "scripts", among the scripts. The tests build it around a state machine in
// which they have broken one rule.
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"runtime/debug"

	"github.com/leasecache/leasecache/sim"
)

func main() {
	debug.SetGCPercent(800)
	hunt := seeds
	if os.Args[1] == "scripts" {
		hunt = scripts
	}
	found, err := hunt()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(found)
}

func seeds() (string, error) {
	const runs, atOnce = 2000, 20
	for first := uint64(1); first <= runs; first += atOnce {
		if sum, err := sim.RunMany(context.Background(), first, atOnce, nil); err != nil {
			return "", err
		} else if sum.Failed != nil {
			return fmt.Sprintf("%v (seed %d)", sum.Failed.Violation, sum.FailedSeed), nil
		}
	}
	return "no violation", nil
}

func scripts() (string, error) {
	paths, err := filepath.Glob("testdata/scripts/*.txt")
	for _, path := range paths {
		text, err := os.ReadFile(path)
		if err != nil {
			return "", err
		}
		if result, err := sim.RunScript(path, string(text)); err != nil {
			return "", err
		} else if result.Violation != nil {
			return result.Violation.Error(), nil
		}
	}
	return "no violation", err
}
