package fsm

import (
	"container/heap"
	"time"
)

// agenda holds every key that is not idle, as a heap by the time it is due.
// Unlike a map, it gives the keys in an order that a seed can replay.
type agenda []*key

func (a agenda) next() time.Duration {
	if len(a) == 0 {
		return Never
	}
	return a[0].due
}

func (a *agenda) add(k *key)    { heap.Push(a, k) }
func (a *agenda) remove(k *key) { heap.Remove(a, k.position) }

func (a *agenda) move(k *key, due time.Duration) {
	if k.due != due {
		k.due = due
		heap.Fix(a, k.position)
	}
}

func (a agenda) Len() int           { return len(a) }
func (a agenda) Less(i, j int) bool { return a[i].due < a[j].due }

func (a agenda) Swap(i, j int) {
	a[i], a[j] = a[j], a[i]
	a[i].position, a[j].position = i, j
}

func (a *agenda) Push(x any) {
	k := x.(*key)
	k.position = len(*a)
	*a = append(*a, k)
}

func (a *agenda) Pop() any {
	last := len(*a) - 1
	k := (*a)[last]
	(*a)[last], *a = nil, (*a)[:last]
	return k
}
