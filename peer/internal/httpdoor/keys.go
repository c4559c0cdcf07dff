package httpdoor

import (
	"cmp"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/leasecache/leasecache/wire"
)

func (d *Door) getKey(w http.ResponseWriter, r *http.Request, key string) {
	read, err := parseRead(r.URL.RawQuery)
	if err == nil {
		err = wire.CheckKey(key)
	}
	if err != nil {
		writeError(w, err)
		return
	}
	reply, err := d.node.Get(r.Context(), key, read)
	switch {
	case err != nil:
		writeError(w, err)
	case reply.Type == wire.ReplyValue:
		writeValue(w, r, &reply)
	case reply.Type == wire.ReplyNotFound:
		writeError(w, wire.ErrNotFound.Errorf("the key was not found"))
	case reply.Error.Code == wire.ErrTooLarge:
		// What was too large came from the source, not from this client.
		writeJSON(w, http.StatusBadGateway, &reply.Error)
	default:
		writeError(w, reply.Err())
	}
}

func parseRead(rawQuery string) (wire.Read, error) {
	if rawQuery == "" {
		return wire.Read{}, nil
	}
	query, err := url.ParseQuery(rawQuery)
	if err != nil {
		return wire.Read{}, wire.ErrBadRequest.Errorf("the query cannot be read: %v", err)
	}
	var opts []wire.ReadOption
	for name, values := range query {
		switch name {
		case "fresh":
			opts, err = appendIf(opts, name, values[0], wire.Fresh())
		case "peek":
			opts, err = appendIf(opts, name, values[0], wire.Peek())
		case "consistency":
			if values[0] != "one" {
				err = wire.ErrBadRequest.Errorf("consistency %q is unknown: use one", values[0])
			}
		default:
			err = unknownParameter(name)
		}
		if err != nil {
			return wire.Read{}, err
		}
	}
	return wire.NewRead(opts), nil
}

// unknownParameter is an error, since it is most often the tail of a key whose
// question mark was not encoded. To ignore it would serve another key's value.
func unknownParameter(name string) error {
	return wire.ErrBadRequest.Errorf("the parameter %q is unknown: a ? in a key must be written %%3F", name)
}

func appendIf[T any](opts []T, name, value string, opt T) ([]T, error) {
	on, err := strconv.ParseBool(cmp.Or(value, "true"))
	if err != nil {
		return nil, wire.ErrBadRequest.Errorf("%s is %q: use true or false", name, value)
	}
	if on {
		opts = append(opts, opt)
	}
	return opts, nil
}

func writeValue(w http.ResponseWriter, r *http.Request, reply *wire.Reply) {
	now := wire.Millis(time.Now().UnixMilli())
	etag := `"` + strconv.FormatUint(uint64(reply.Term), 10) + `"`
	h := w.Header()
	h.Set("Cache-Status", cacheStatus(reply, now))
	h.Set("Age", strconv.FormatInt(int64(max(now-reply.Fetched, 0)/1000), 10))
	h.Set("Etag", etag)
	if matches(r.Header.Get("If-None-Match"), etag) {
		w.WriteHeader(http.StatusNotModified)
		return
	}
	h.Set("Content-Type", cmp.Or(reply.ContentType, "application/octet-stream"))
	h.Set("Content-Length", strconv.Itoa(len(reply.Value)))
	// A cached page must not run as this door's own origin.
	h.Set("Content-Security-Policy", "sandbox")
	_, _ = w.Write(reply.Value)
}

// cacheStatus follows RFC 9211, in which a stale hit has a negative ttl.
func cacheStatus(reply *wire.Reply, now wire.Millis) string {
	ttl := max(reply.Expires-now, 0) / 1000
	if reply.Stale {
		ttl = min((reply.Expires-now)/1000, -1)
	}
	how := "hit"
	if reply.Waited && !reply.Stale {
		how = "fwd=miss"
	}
	status := "leasecache; " + how + "; ttl=" + strconv.FormatInt(int64(ttl), 10)
	if reply.Stale {
		status += "; detail=stale"
	}
	return status
}

func matches(ifNoneMatch, etag string) bool {
	for candidate := range strings.SplitSeq(ifNoneMatch, ",") {
		if candidate = strings.TrimPrefix(strings.TrimSpace(candidate), "W/"); candidate == etag || candidate == "*" {
			return true
		}
	}
	return false
}
