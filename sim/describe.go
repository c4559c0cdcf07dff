package sim

import (
	"cmp"
	"fmt"
	"strconv"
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
	if t <= 1 {
		return t.String()
	}
	return fmt.Sprintf("%d.%d.%d", t.Time()-epoch, t/slots.MaxPeers%wire.TermsPerPeer, t%slots.MaxPeers)
}

func modeNames() []string { return []string{"refuse", "stale", "fetch"} }

func (w *world) describeSetup() string {
	s := &w.setup
	return fmt.Sprintf("%d peers, %d replicas, lease %v, ttl %v, max-stale %v, fetch-timeout %v, max-fetches %d, when-partitioned %s, tombstone-grace %v",
		len(s.names), s.replicas, s.lease, s.ttl, s.maxStale, s.fetchTimeout, s.maxFetches, modeNames()[s.mode], s.grace)
}

func describeRequest(r *wire.Request) string {
	w, level := &r.Write, max(r.Read.Consistency, r.Write.Consistency)
	var text string
	switch r.Op {
	case wire.OpSet:
		text = "set " + r.Key + " to " + string(w.Value) + when(w.Tags != nil, " tagged "+strings.Join(w.Tags, ","))
	case wire.OpDelete:
		text = "del " + r.Key
	case wire.OpMarkStale:
		text = "mark-stale " + r.Key
	case wire.OpEdit:
		text = [...]string{"lock ", "unlock ", "expire ", "incr ", "rewrite "}[r.Edit.Action] + r.Key
	case wire.OpInvalidate:
		text = "invalidate " + describeTarget(wire.Target{Scope: w.Scope, Name: r.Key})
	default:
		text = "get " + r.Key + when(r.Read.After > 0, " fresh") + when(r.Read.Peek, " peek")
	}
	return text + when(level != 0, " at "+level.String())
}

func describeTarget(t wire.Target) string {
	return [...]string{"tag ", "cascade ", "prefix "}[t.Scope] + strconv.Quote(t.Name)
}

func describeRank(h wire.Head) string {
	return when(h.Version != 0, " at "+describeTerm(h.Version)) + when(h.Outdated != 0, ", marked stale at "+describeTerm(h.Outdated))
}

func describeLedger(encoded []byte) string {
	ledger, err := wire.DecodeLedger(encoded)
	if err != nil {
		return err.Error()
	}
	text := "has sealed " + describeTerm(ledger.Sealed)
	for _, h := range ledger.Holdings {
		state := [...]string{"vacant", "filling", "whole", "purging"}[h.State]
		text += fmt.Sprintf(", from slot %d %s%s", h.First, state, when(h.Horizon != 0, " to "+describeTerm(h.Horizon)))
	}
	return text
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
	case wire.ReplyEdited:
		return when(r.Edited == wire.Applied, cmp.Or(string(r.Value), "ok")) + when(r.Edited != wire.Applied, "skipped")
	case wire.ReplyOK:
		return "ok"
	default:
		return string(r.Error.Code) + when(r.Error.Unconfirmed, " unconfirmed")
	}
}

func describeRecord(r *wire.Record) string {
	switch {
	case r == nil:
		return "nothing"
	case unreadable(r):
		return "damage"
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
	return []string{
		"QUESTION", "ANSWER", "ANNOUNCE", "ENTRYREQ", "UPDATE", "FAILURE", "ACK", "RELEASE", "PING", "PONG",
		"PUT", "MARK", "STORED", "CHECK", "CHECKED", "SURVEY", "SUMMARY", "DRILL", "PARTS", "LIST", "LISTING", "PULL", "PULLED", "RESTARTED",
	}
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
	case *wire.Put:
		return message{name: "PUT", key: m.Key, term: m.Record.Head().Rank(), detail: describeRecord(m.Record) + describePoll(m.Poll)}
	case *wire.PutMark:
		return message{name: "MARK", term: m.Mark.Term, detail: describeTarget(m.Mark.Target) + describePoll(m.Poll)}
	case *wire.Stored:
		verdict := [...]string{"excused", "taken", "sealed"}[m.Verdict]
		return message{name: "STORED", detail: verdict + describePoll(m.Poll) + ", knew " + describeTerm(m.Highest)}
	case *wire.Check:
		return message{name: "CHECK", key: m.Key, detail: fmt.Sprint("request ", m.ID)}
	case *wire.Checked:
		return message{name: "CHECKED", detail: fmt.Sprintf("request %d, %s%s, horizon %s",
			m.ID, describeRecord(m.Record), describeRank(m.Record.Head()), describeTerm(m.Horizon))}
	default:
		return message{name: strings.ToUpper(strings.TrimPrefix(fmt.Sprintf("%T", msg), "*wire."))}
	}
}

func describePoll(p wire.Poll) string { return fmt.Sprintf(", request %d round %d", p.ID, p.Round) }

// describeAll looks inside a bundle.
func describeAll(msg wire.Message) (all []message) {
	bundle, ok := msg.(*wire.Bundle)
	if !ok {
		return []message{describeMessage(msg)}
	}
	for _, each := range bundle.Messages {
		all = append(all, describeMessage(each))
	}
	return all
}

func joinMessages(msg wire.Message) string {
	var texts []string
	for _, m := range describeAll(msg) {
		texts = append(texts, m.String())
	}
	return strings.Join(texts, " + ")
}
