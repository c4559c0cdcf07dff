package fsm

import "container/list"

// recent is a map that knows its size, and the order in which its keys were last put.
type recent[V any] struct {
	byKey map[string]*list.Element
	order list.List
	bytes int
}

type recentItem[V any] struct {
	key   string
	value V
	size  int
}

func (r *recent[V]) len() int { return len(r.byKey) }

func (r *recent[V]) get(key string) (value V, ok bool) {
	if e := r.byKey[key]; e != nil {
		return e.Value.(recentItem[V]).value, true
	}
	return value, false
}

func (r *recent[V]) put(key string, value V, size int) {
	if r.drop(key); r.byKey == nil {
		r.byKey = make(map[string]*list.Element)
	}
	r.byKey[key] = r.order.PushBack(recentItem[V]{key, value, size})
	r.bytes += size
}

func (r *recent[V]) drop(key string) {
	if e := r.byKey[key]; e != nil {
		r.bytes -= r.order.Remove(e).(recentItem[V]).size
		delete(r.byKey, key)
	}
}

func (r *recent[V]) dropOldest() { r.drop(r.order.Front().Value.(recentItem[V]).key) }

// all yields the oldest first. The key that it yields may be dropped.
func (r *recent[V]) all(yield func(string, V) bool) {
	for e := r.order.Front(); e != nil; {
		item := e.Value.(recentItem[V])
		if e = e.Next(); !yield(item.key, item.value) {
			return
		}
	}
}
