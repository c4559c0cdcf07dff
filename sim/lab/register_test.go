//go:build unix

package lab

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

// verdict is what the caller of a write was told.
type verdict int

const (
	// inDoubt is a write that is under way or unconfirmed. It may take effect at any later time.
	inDoubt verdict = iota
	confirmed
	refused
)

type write struct {
	called time.Time
	// removes is true for a delete, an invalidation or a flush, and false for a set.
	removes bool
	verdict
}

// register is the history of one key's writes, which are made one after another.
type register struct {
	key    string
	mu     sync.Mutex
	writes []write
}

// begin notes a write, and returns its value in case it is a set.
func (r *register) begin(now time.Time, removes bool) (value string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.writes = append(r.writes, write{called: now, removes: removes})
	return fmt.Sprintf("%s#%d", r.key, len(r.writes)-1)
}

func (r *register) end(v verdict) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.writes[len(r.writes)-1].verdict = v
}

func (r *register) history() []write {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.writes)
}

// breach says why a read must not return value, or is "". The key's history was
// before when the read began, and after when it ended.
func breach(key, value string, before, after []write, fetches []request) string {
	last := len(before) - 1
	for last >= 0 && before[last].verdict != confirmed {
		last--
	}
	var n int
	if _, err := fmt.Sscanf(value, key+"#%d", &n); err == nil && n >= 0 && n < len(after) && !after[n].removes {
		switch {
		case after[n].verdict == refused:
			return fmt.Sprintf("a refused set took effect: %s", value)
		case after[n].verdict == confirmed && n < last:
			return fmt.Sprintf("an older set came back: %s, after write %d", value, last)
		}
		return ""
	}
	i := slices.IndexFunc(fetches, func(f request) bool { return valueOf(key, f.term) == value })
	switch {
	case i < 0:
		return fmt.Sprintf("nobody made this value: %q", value)
	case last < 0:
	case fetches[i].from.Before(before[last].called):
		return fmt.Sprintf("an older fetch came back: %v, after write %d at %s", fetches[i], last, before[last].called.Format(clockFormat))
	case !before[last].removes && !mayBeRemoved(last, after):
		return fmt.Sprintf("a confirmed set was lost: write %d at %s, to %v", last, before[last].called.Format(clockFormat), fetches[i])
	}
	return ""
}

// mayBeRemoved reports whether any write may have removed what the nth has set.
func mayBeRemoved(n int, writes []write) bool {
	for i, w := range writes {
		if w.removes && (w.verdict == inDoubt || w.verdict == confirmed && i > n) {
			return true
		}
	}
	return false
}

func TestCheckerOfWritesAllowsOnlyWhatNoConfirmedWriteOutranks(t *testing.T) {
	// S is a confirmed set, s one in doubt and x a refused one. D, d and y are the same for removals.
	history := func(letters string) []write {
		var r register
		for i, letter := range letters {
			kind := strings.IndexRune("sSxdDy", letter)
			r.begin(time.UnixMilli(int64(100*i)), kind >= 3)
			r.end(verdict(kind % 3))
		}
		return r.history()
	}
	fetches := []request{{term: 7, span: millis(99, 900)}, {term: 8, span: millis(101, 900)}}
	for _, tc := range []struct{ before, after, value, want string }{
		{"SS", "SS", "k#1", ""},
		{"SS", "SS", "k#0", "an older set came back"},
		{"SD", "SD", "k#0", "an older set came back"},
		{"Ss", "SS", "k#0", ""},
		{"sS", "sS", "k#0", ""},
		{"S", "Ss", "k#1", ""},
		{"S", "Sx", "k#1", "a refused set took effect"},
		{"S", "S", "k#1", "nobody made this value"},
		{"SD", "SD", "k#1", "nobody made this value"},
		{"", "", "k@7", ""},
		{"", "", "k@9", "nobody made this value"},
		{"SD", "SD", "k@7", "an older fetch came back"},
		{"SD", "SD", "k@8", ""},
		{"DS", "DS", "k@8", "a confirmed set was lost"},
		{"DS", "DSy", "k@8", "a confirmed set was lost"},
		{"DS", "DSD", "k@8", ""},
		{"dS", "dS", "k@8", ""},
	} {
		got, _, _ := strings.Cut(breach("k", tc.value, history(tc.before), history(tc.after), fetches), ":")
		assert.Equal(t, tc.want, got, "%+v", tc)
	}
}
