package retry

import (
	"bytes"
	"errors"
	"sync"
	"testing"

	"go.uber.org/goleak"

	"github.com/leasecache/leasecache/wire"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var errRefused = errors.New("connection refused")

// fakeLink records what is sent over it.
type fakeLink struct {
	url string
	// onSend, if set, runs before Send returns.
	onSend func(wire.Request) error

	mu   sync.Mutex
	down error
	sent []wire.Request
}

func (l *fakeLink) URL() string { return l.url }

func (l *fakeLink) Down() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.down
}

func (l *fakeLink) setDown(err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.down = err
}

func (l *fakeLink) Send(req *wire.Request) error {
	kept := *req
	kept.ID = bytes.Clone(req.ID)
	l.mu.Lock()
	l.sent = append(l.sent, kept)
	l.mu.Unlock()
	if l.onSend != nil {
		return l.onSend(kept)
	}
	return nil
}

func (l *fakeLink) requests() []wire.Request {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.sent
}

type fakeLinks []Link

func newLinks(urls ...string) fakeLinks {
	var links fakeLinks
	for _, url := range urls {
		links = append(links, &fakeLink{url: url})
	}
	return links
}

func (ls fakeLinks) All() []Link { return ls }

func (ls fakeLinks) Find(url string) Link {
	for _, l := range ls {
		if l.URL() == url {
			return l
		}
	}
	return nil
}

func (ls fakeLinks) get(url string) *fakeLink { return ls.Find(url).(*fakeLink) }

func value(v string) wire.Reply { return wire.Reply{Type: wire.ReplyValue, Value: []byte(v)} }

func redirect(url string) wire.Reply { return wire.Reply{Type: wire.ReplySeeOther, Other: url} }

func refusal(code wire.Code) wire.Reply { return wire.ErrorReply(code) }
