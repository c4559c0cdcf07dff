package peer

import (
	"cmp"
	"crypto/rand"
	"strings"
	"time"

	"github.com/leasecache/leasecache/storage"
)

// The names under which a data directory says whose it is.
const (
	metaID    = "id"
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
