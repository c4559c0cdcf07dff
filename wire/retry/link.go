package retry

import "github.com/leasecache/leasecache/wire"

// Link is the way to one peer.
type Link interface {
	// URL is the peer's address. It is not empty, and unique among the Links.
	URL() string
	// Down returns nil if a request can be sent now, or else why not.
	Down() error
	// Send queues req. It does not block, and does not keep req. A full queue is
	// reported as wire.ErrOverloaded.
	Send(req *wire.Request) error
}

// Links are the peers that a request may be sent to. They can change while the
// request is in flight.
type Links interface {
	// All returns the candidates. The slice is never modified.
	All() []Link
	// Find returns the link that a SEEOTHER names, or nil if there is none. It
	// need not be one of All.
	Find(url string) Link
}

// Router is Links whose candidates depend on the request. A Caller asks it for
// those instead of All.
type Router interface {
	Links
	// Place returns where req belongs, in the Router's own terms. It does not keep req.
	Place(req *wire.Request) int
	// At returns the present candidates for a place. The slice is never modified.
	At(place int) []Link
}

// routed is a Router's Links for one request.
type routed struct {
	Router
	place int
}

func (r *routed) All() []Link { return r.At(r.place) }

// Connecting is what Link.Down may return until the link's first attempt to
// connect has ended. A request waits briefly for such a link if a SEEOTHER names it.
type Connecting struct{}

func (Connecting) Error() string { return "still connecting" }
