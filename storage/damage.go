package storage

import "sync"

// maxDamagedKeys bounds the memory that a bad disk can cost.
const maxDamagedKeys = 1024

// damagedKeys remembers the records that Get could not read. A head says nothing
// of the state of its value, and without this would go on promising one.
type damagedKeys struct {
	mu   sync.Mutex
	keys map[string]struct{}
}

func (d *damagedKeys) has(key string) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	_, ok := d.keys[key]
	return ok
}

// set retains key. When full it forgets another, which Get will find again.
func (d *damagedKeys) set(key string, damaged bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.keys, key)
	if !damaged {
		return
	}
	if d.keys == nil {
		d.keys = map[string]struct{}{}
	}
	for other := range d.keys {
		if len(d.keys) < maxDamagedKeys {
			break
		}
		delete(d.keys, other)
	}
	d.keys[key] = struct{}{}
}
