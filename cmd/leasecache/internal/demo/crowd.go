package demo

import (
	"context"
	"sync"

	"github.com/leasecache/leasecache/client"
)

// answer is what one caller got.
type answer struct {
	entry client.Entry
	err   error
}

// crowd is many callers that ask for one key at once.
type crowd struct {
	// done is closed when answers is complete.
	done    chan struct{}
	answers []answer
}

// ask sets off a crowd that is divided evenly among clients. It disperses when
// ctx ends or they are closed.
func ask(ctx context.Context, key string, clients ...*client.CacheClient) *crowd {
	all := &crowd{done: make(chan struct{}), answers: make([]answer, callers)}
	go func() {
		defer close(all.done)
		var wg sync.WaitGroup
		for i := range all.answers {
			a, c := &all.answers[i], clients[i%len(clients)]
			wg.Go(func() { a.entry, a.err = c.Get(ctx, key) })
		}
		wg.Wait()
	}()
	return all
}

func (c *crowd) wait() []answer {
	<-c.done
	return c.answers
}
