// Command hunt prints the first violation that matches a pattern, among the first
// 2,000 "seeds" or among the "scripts". The tests build it around a state machine
// in which they have broken one rule.
package main

import (
	"fmt"
	"log"
	"os"
	"path/filepath"
	"regexp"
	"runtime/debug"

	"github.com/leasecache/leasecache/sim"
)

func main() {
	debug.SetGCPercent(800)
	runs, wanted := seeds, regexp.MustCompile(os.Args[2])
	if os.Args[1] == "scripts" {
		runs = scripts
	}
	for name, result := range runs {
		if v := result.Violation; v != nil && wanted.MatchString(v.Error()) {
			fmt.Printf("%v (%s)\n", v, name)
			return
		}
	}
	fmt.Println("no such violation")
}

func seeds(yield func(string, sim.Result) bool) {
	for seed := uint64(1); seed <= 2000 && yield(fmt.Sprint("seed ", seed), sim.Run(seed)); {
		seed++
	}
}

func scripts(yield func(string, sim.Result) bool) {
	paths, err := filepath.Glob("testdata/scripts/*.txt")
	if err != nil {
		log.Fatal(err)
	}
	for _, path := range paths {
		text, err := os.ReadFile(path)
		if err != nil {
			log.Fatal(err)
		}
		result, err := sim.RunScript(path, string(text))
		if err != nil {
			log.Fatal(err)
		}
		if !yield(path, result) {
			return
		}
	}
}
