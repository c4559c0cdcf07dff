package sim

import (
	"context"
	"runtime"
	"sync"
)

// batchSize is how many seeds are run between two calls of progress.
const batchSize = 256

// Summary is what came of a series of seeds. It does not depend on the number
// of cores that ran them.
type Summary struct {
	// Runs counts the seeds, up to and including one that failed.
	Runs   int
	Digest uint64
	Counts Counts
	// Failed is the run of the lowest seed with a violation, or nil.
	Failed     *Result
	FailedSeed uint64
}

// RunMany runs seeds from first on, using all cores, until one fails or ctx
// ends. It calls progress, if that is not nil, with the number done so far.
func RunMany(ctx context.Context, first uint64, runs int, progress func(done int)) (Summary, error) {
	var sum Summary
	results := make([]Result, batchSize)
	for sum.Runs < runs {
		if err := ctx.Err(); err != nil {
			return sum, err
		}
		batch := results[:min(batchSize, runs-sum.Runs)]
		runBatch(first+uint64(sum.Runs), batch)
		for _, r := range batch {
			seed := first + uint64(sum.Runs)
			sum.Runs++
			sum.Digest = sum.Digest*digestPrime + r.Digest
			sum.Counts.add(r.Counts)
			if r.Violation != nil {
				sum.Failed, sum.FailedSeed = &r, seed
				return sum, nil
			}
		}
		if progress != nil {
			progress(sum.Runs)
		}
	}
	return sum, nil
}

func runBatch(first uint64, results []Result) {
	next := make(chan int, len(results))
	for i := range results {
		next <- i
	}
	close(next)
	var workers sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for i := range next {
				results[i] = Run(first + uint64(i))
			}
		})
	}
	workers.Wait()
}
