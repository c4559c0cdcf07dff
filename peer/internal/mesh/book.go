package mesh

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/leasecache/leasecache/fsm/slots"
)

// Address says where a member is, and how it is known from whoever else may answer there.
type Address struct {
	URL string
	// Disk is zero for a founder that has never run, which is known by its URL.
	Disk uint64
}

// book is whom the mesh keeps links to. It is replaced, and never modified.
type book struct {
	members map[slots.Peer]Address
	byDisk  map[uint64]slots.Peer
	links   map[string]*link
}

// numberOf reports whether a remote is a member, at that member's address. Two
// processes with copies of one data directory thus never both count.
func (b *book) numberOf(r *Remote) (slots.Peer, bool) {
	p, ok := b.byDisk[r.Hello.Disk]
	return p, ok && b.members[p].URL == r.URL
}

// reach returns the link to a member, if it is the member that answers there.
func (b *book) reach(p slots.Peer) (*link, *Remote, error) {
	address := b.members[p]
	l := b.links[address.URL]
	if l == nil {
		return nil, nil, errors.New("it is no other member")
	}
	switch state := l.state.Load(); {
	case state.down != nil:
		return nil, nil, state.down
	case state.remote.URL != address.URL:
		return nil, nil, fmt.Errorf("it calls itself %q: list each founder in --peers once, as its own --url spells it", state.remote.URL)
	case state.remote.Hello.Disk != address.Disk && address.Disk != 0:
		return nil, nil, errors.New("the peer there has another data directory, and has not been admitted")
	default:
		return l, state.remote, nil
	}
}

// SetBook says who the other members are, and which addresses are to be tried besides.
// It is for one goroutine, after Open.
func (m *Mesh) SetBook(members map[slots.Peer]Address, seeds []string) {
	old, next := m.book.Load(), &book{members: members, byDisk: map[uint64]slots.Peer{}, links: map[string]*link{}}
	urls := slices.Clone(seeds)
	for p, address := range members {
		if urls = append(urls, address.URL); address.Disk != 0 {
			next.byDisk[address.Disk] = p
		}
	}
	for _, url := range urls {
		if next.links[url] != nil || url == m.cfg.URL {
			continue
		}
		if next.links[url] = old.links[url]; old.links[url] == nil {
			next.links[url] = m.dial(url)
		}
	}
	m.book.Store(next)

	for url, l := range old.links {
		if next.links[url] == nil {
			m.spawn(func(context.Context) { l.close() })
		}
	}
	for p, address := range members {
		if old.members[p] != address && m.Down(p) == nil {
			m.handler.Connected(p)
		}
	}
}

// URL returns a member's address among peers, or "" for this peer and for none.
func (m *Mesh) URL(p slots.Peer) string { return m.book.Load().members[p].URL }

// Down returns why another member cannot be reached, or nil if it can.
func (m *Mesh) Down(p slots.Peer) error {
	_, _, down := m.book.Load().reach(p)
	return down
}

// Remote returns another member, or nil if it cannot be reached.
func (m *Mesh) Remote(p slots.Peer) *Remote {
	_, remote, _ := m.book.Load().reach(p)
	return remote
}

// API returns the URL of another member's ZeroMQ front door, or "" if that is
// closed or the member cannot be reached.
func (m *Mesh) API(p slots.Peer) string {
	if remote := m.Remote(p); remote != nil {
		return remote.Hello.API
	}
	return ""
}

// APIs returns the URLs of the ZeroMQ front doors of this peer and of all the
// members that it can reach.
func (m *Mesh) APIs() []string {
	urls := []string{m.hello.Load().API}
	for p := range m.book.Load().members {
		urls = append(urls, m.API(p))
	}
	slices.Sort(urls)
	return slices.DeleteFunc(urls, func(url string) bool { return url == "" })
}

// Unreachable describes each address that cannot be reached, and why.
func (m *Mesh) Unreachable() []string {
	b, why := m.book.Load(), map[string]error{}
	for url, l := range b.links {
		if down := l.state.Load().down; down != nil && !errors.Is(down, errItself) {
			why[url] = down
		}
	}
	for p, address := range b.members {
		if _, _, down := b.reach(p); down != nil && address.URL != m.cfg.URL {
			why[address.URL] = down
		}
	}
	var lines []string
	for _, url := range slices.Sorted(maps.Keys(why)) {
		lines = append(lines, fmt.Sprintf("%s: %v", url, why[url]))
	}
	return lines
}
