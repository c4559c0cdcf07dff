// Command hunt prints the first violation among the seeds. The tests build it
// around a state machine in which they have broken one rule.
package main

import (
	"context"
	"fmt"
	"log"

	"github.com/leasecache/leasecache/sim"
)

func main() {
	sum, err := sim.RunMany(context.Background(), 1, 2000, nil)
	switch {
	case err != nil:
		log.Fatal(err)
	case sum.Failed == nil:
		fmt.Println("no violation")
	default:
		fmt.Printf("%v (seed %d)\n", sum.Failed.Violation, sum.FailedSeed)
	}
}
