package peer

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"strings"
	"time"

	"github.com/leasecache/leasecache/storage"
)

// The names under which a data directory says whose it is.
const (
	metaID    = "id"
	metaPlace = "place"
	metaLease = "lease"
)

// identify returns the peer's id, which is made once unless it is given.
func identify(store *storage.Store, given string) (string, error) {
	stored, err := store.Meta(metaID)
	if err != nil {
		return "", err
	}
	id := cmp.Or(given, string(stored), strings.ToLower(rand.Text()[:10]))
	if id != string(stored) {
		err = store.SetMeta(metaID, []byte(id))
	}
	return id, err
}

// place says which keys a peer holds and votes on. A data directory is good for
// one place only, since its terms protect the elections of that place.
func (c *Config) place() string {
	if len(c.Peers) == 1 {
		return "a peer that is alone"
	}
	return fmt.Sprintf("--url %s --peers %s --replicas %d", c.URL, strings.Join(c.Peers, ","), c.Replicas)
}

// checkPlace refuses a data directory from another place, and returns a function
// that binds it to this one. A founder calls that only when another agrees with
// it, so that a mistyped list can simply be corrected.
func checkPlace(store *storage.Store, c *Config) (bind func() error, err error) {
	stored, err := store.Meta(metaPlace)
	switch place := c.place(); {
	case err != nil:
		return nil, err
	case stored == nil:
		return func() error { return store.SetMeta(metaPlace, []byte(place)) }, nil
	case string(stored) != place:
		return nil, fmt.Errorf("the data directory %s was made for %s, not for %s: start it as before, or give --data a new directory",
			c.DataDir, stored, place)
	}
	return func() error { return nil }, nil
}

// restartWait returns how long promises from before this start may last, and
// records that for the next start. After the lease has been shortened, the old
// one stays on record until settle is called at the end of the wait.
func restartWait(store *storage.Store, lease time.Duration) (wait time.Duration, settle func() error, err error) {
	stored, err := store.Meta(metaLease)
	if err != nil {
		return 0, nil, err
	}
	// There is none on a first start, and the error leaves before at zero.
	before, _ := time.ParseDuration(string(stored))
	settle = func() error { return store.SetMeta(metaLease, []byte(lease.String())) }
	if before < lease {
		return lease, nil, settle()
	}
	if before == lease {
		settle = nil
	}
	return before, settle, nil
}
