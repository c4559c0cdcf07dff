package sim

import (
	"fmt"
	"strings"
	"time"

	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/wire"
)

func seconds(t time.Duration) string {
	return fmt.Sprintf("%d.%04ds", t/time.Second, t%time.Second/(100*time.Microsecond))
}

// describeTerm shortens a term to milliseconds since the start of the run, its
// counter, and the number of the peer that made it.
func describeTerm(t wire.Term) string {
	if t == 0 {
		return "0"
	}
	return fmt.Sprintf("%d.%d.%d", t.Time()-epoch, t/slots.MaxPeers%wire.TermsPerPeer, t%slots.MaxPeers)
}

func modeNames() []string { return []string{"refuse", "stale", "fetch"} }

func (w *world) describeSetup() string {
	s := &w.setup
	return fmt.Sprintf("%d peers, %d replicas, lease %v, ttl %v, max-stale %v, fetch-timeout %v, max-fetches %d, when-partitioned %s",
		len(s.names), s.replicas, s.lease, s.ttl, s.maxStale, s.fetchTimeout, s.maxFetches, modeNames()[s.mode])
}

func describeRequest(r *wire.Request) string {
	return "get " + r.Key + when(r.Read.After > 0, " fresh") + when(r.Read.Peek, " peek")
}

// describeReply returns a reply in the words by which a script expects it.
func describeReply(r *wire.Reply) string {
	switch r.Type {
	case wire.ReplyValue:
		return when(r.Stale, "stale ") + string(r.Value)
	case wire.ReplyNotFound:
		return "not-found"
	case wire.ReplySeeOther:
		return "see-other"
	case wire.ReplyOK:
		return "ok"
	default:
		return string(r.Error.Code)
	}
}

func describeRecord(r *wire.Record) string {
	switch {
	case r == nil:
		return "nothing"
	case r.Kind == wire.KindValue:
		return string(r.Value)
	case r.Kind == wire.KindNotFound:
		return "not-found"
	default:
		return "stub"
	}
}

// message is a message between peers, in words.
type message struct {
	// name and vote are what a script can match.
	name, vote string
	key        string
	term       wire.Term
	detail     string
}

func (m message) String() string {
	return strings.Join(strings.Fields(fmt.Sprint(m.name, " ", m.vote, " ", m.key, " ", when(m.term != 0, describeTerm(m.term)), " ", m.detail)), " ")
}

func messageNames() []string {
	return []string{"QUESTION", "ANSWER", "ANNOUNCE", "ENTRYREQ", "UPDATE", "FAILURE", "ACK", "RELEASE", "PING", "PONG"}
}

func describeMessage(msg wire.Message) message {
	round := func(n uint64, version wire.Term) string {
		return fmt.Sprintf("round %d, holds %s", n, describeTerm(version))
	}
	switch m := msg.(type) {
	case *wire.Question:
		return message{name: "QUESTION", key: m.Key, term: m.Term, detail: round(m.Round, m.Version)}
	case *wire.Answer:
		return message{
			name: "ANSWER", vote: when(m.Vote, "yes") + when(!m.Vote, "no"),
			key: m.Key, term: m.ForTerm, detail: round(m.ForRound, m.Version) + ", knows " + describeTerm(m.Term),
		}
	case *wire.Announce:
		return message{name: "ANNOUNCE", key: m.Key, term: m.Term, detail: round(m.Round, m.Version)}
	case *wire.EntryReq:
		return message{name: "ENTRYREQ", key: m.Key}
	case *wire.Update:
		return message{name: "UPDATE", key: m.Key, term: m.Record.Version, detail: describeRecord(m.Record)}
	case *wire.Failure:
		return message{name: "FAILURE", key: m.Key, term: m.Term, detail: "back off " + m.Backoff.String()}
	case *wire.Ack:
		return message{name: "ACK", key: m.Key, term: m.Term}
	case *wire.Release:
		return message{name: "RELEASE", key: m.Key, term: m.Term}
	case *wire.Ping:
		return message{name: "PING"}
	case *wire.Pong:
		return message{name: "PONG"}
	default:
		return message{name: fmt.Sprintf("%T", msg)}
	}
}
