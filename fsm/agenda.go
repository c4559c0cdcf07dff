package fsm

import (
	"container/heap"
	"time"
)

// appointment is when something next needs attention, and its place in an agenda.
type appointment struct {
	due      time.Duration
	position int
}

func (a *appointment) entry() *appointment { return a }

type scheduled interface{ entry() *appointment }

// agenda is a heap by the time that is due. Unlike a map, it gives its items in
// an order that a seed can replay.
type agenda[T scheduled] []T

func (a agenda[T]) next() time.Duration {
	if len(a) == 0 {
		return Never
	}
	return a[0].entry().due
}

func (a *agenda[T]) add(item T) {
	item.entry().due = Never
	heap.Push(a, item)
}

func (a *agenda[T]) remove(item T) { heap.Remove(a, item.entry().position) }

func (a *agenda[T]) move(item T, due time.Duration) {
	if e := item.entry(); e.due != due {
		e.due = due
		heap.Fix(a, e.position)
	}
}

func (a agenda[T]) Len() int           { return len(a) }
func (a agenda[T]) Less(i, j int) bool { return a[i].entry().due < a[j].entry().due }

func (a agenda[T]) Swap(i, j int) {
	a[i], a[j] = a[j], a[i]
	a[i].entry().position, a[j].entry().position = i, j
}

func (a *agenda[T]) Push(x any) {
	item := x.(T)
	item.entry().position = len(*a)
	*a = append(*a, item)
}

func (a *agenda[T]) Pop() any {
	last := len(*a) - 1
	item := (*a)[last]
	clear((*a)[last:])
	*a = (*a)[:last]
	return item
}
