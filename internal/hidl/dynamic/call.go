package dynamic

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/halinit/halinit/hwbinder"
	"github.com/halinit/halinit/internal/text/termtext"
)

// Call is a call and its outcome, to be printed. Whatever a peer has put into it,
// both its forms are one line that is safe on a terminal.
type Call struct {
	Time           time.Time
	Duration       time.Duration
	Caller, Server int
	Interface      string // that declares the method
	Instance       string // of the HAL, or of the one that returned or was passed the object; empty if that is not known
	Oneway         bool
	Unfinished     bool // its server exited, or the trace ended, before it did

	// Method is empty for a call that could not be decoded. It then has a Code, and
	// its Args and Results are [Bytes].
	Method        string
	Code          uint32
	Args, Results json.RawMessage
	Err           error // in place of Results
}

// Bytes stands for values that could not be decoded.
func Bytes(data, buffers []byte) json.RawMessage {
	return fmt.Appendf(nil, `{"data":"%x","buffers":"%x"}`, data, buffers)
}

// AppendJSON adds the line that "halinit mock --replies" reads.
func (c Call) AppendJSON(out []byte) []byte {
	out = fmt.Appendf(out, `{"time":"%s","caller":%d,"server":%d,"interface":%s,"instance":%s`,
		c.Time.UTC().Format("2006-01-02T15:04:05.000000Z"), c.Caller, c.Server, Quote(c.Interface), Quote(c.Instance))
	args, results := "args", "results"
	if c.Method == "" {
		out, args, results = fmt.Appendf(out, `,"code":%d`, c.Code), "request", "reply"
	} else {
		out = fmt.Appendf(out, `,"method":%s`, Quote(c.Method))
	}
	if c.Oneway {
		out = append(out, `,"oneway":true`...)
	}
	if c.Unfinished {
		out = append(out, `,"unfinished":true`...)
	}
	if c.Args != nil {
		out = fmt.Appendf(out, `,"%s":%s`, args, c.Args)
	}
	if c.Err != nil {
		out = fmt.Appendf(out, `,"error":%s`, Quote(c.Err.Error()))
	} else if c.Results != nil {
		out = fmt.Appendf(out, `,"%s":%s`, results, c.Results)
	}
	if exception, ok := errors.AsType[hwbinder.Exception](c.Err); ok {
		out = fmt.Appendf(out, `,"exception":%d`, int32(exception))
	} else if status, ok := errors.AsType[hwbinder.Status](c.Err); ok {
		out = fmt.Appendf(out, `,"status":%d`, int32(status))
	}
	return fmt.Appendf(out, `,"micros":%d}`+"\n", c.Duration.Microseconds())
}

// AppendText adds a line for people.
func (c Call) AppendText(out []byte) []byte {
	name := cmp.Or(c.Interface, "?")
	if c.Instance != "" {
		name += "/" + c.Instance
	}
	out = fmt.Appendf(out, "%s %d > %d %s %s %s", c.Time.Format("15:04:05.000000"), c.Caller, c.Server,
		termtext.Escape(name), cmp.Or(c.Method, fmt.Sprint("code ", c.Code)), c.Args)
	switch {
	case c.Err != nil:
		out = append(out, " failed: "+termtext.Escape(c.Err.Error())...)
	case c.Unfinished:
		out = append(out, " unfinished"...)
	case c.Oneway:
		out = append(out, " oneway"...)
	default:
		out = fmt.Appendf(out, " = %s", c.Results)
	}
	return fmt.Appendf(out, " (%d us)\n", c.Duration.Microseconds())
}
