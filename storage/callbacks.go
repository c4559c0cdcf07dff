package storage

import "sync"

// callbacks calls functions one at a time, in order, on a goroutine that lives
// while there are any. It is apart from the writer so that a slow callback
// delays no commit, and so that a Sync after Close still gets its answer.
type callbacks struct {
	mu      sync.Mutex
	queue   []callback
	running bool
}

type callback struct {
	done func(error)
	err  error
}

// add arranges for each of dones to be called with err.
func (c *callbacks) add(err error, dones ...func(error)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, done := range dones {
		c.queue = append(c.queue, callback{done, err})
	}
	if !c.running && len(c.queue) > 0 {
		c.running = true
		go c.run()
	}
}

func (c *callbacks) run() {
	for due := c.take(); len(due) > 0; due = c.take() {
		for _, call := range due {
			call.done(call.err)
		}
	}
}

func (c *callbacks) take() []callback {
	c.mu.Lock()
	defer c.mu.Unlock()
	due := c.queue
	c.queue, c.running = nil, len(due) > 0
	return due
}

// wait returns when all that were added before it have returned.
func (c *callbacks) wait() {
	reached := make(chan struct{})
	c.add(nil, func(error) { close(reached) })
	<-reached
}
