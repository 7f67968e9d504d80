package logsocket

import (
	"bytes"
	"slices"
	"time"
)

// liblogLines writes a message as "logcat -v tag" would: "I/tag: text". It comes as
//
//	log id (1)  thread (2)  seconds (4)  nanoseconds (4)  priority (1)  tag NUL  text NUL
func liblogLines(message []byte, emit func([]byte)) {
	const (
		headerSize              = 11
		events, stats, security = 2, 5, 6 // These logs are binary.
		priorities              = "??VDIWEFS"
		maxTag                  = 128
	)
	if len(message) <= headerSize || message[0] == events || message[0] == stats || message[0] == security {
		return
	}
	priority := byte('?')
	if number := int(message[headerSize]); number < len(priorities) {
		priority = priorities[number]
	}
	tag, text, _ := bytes.Cut(message[headerSize+1:], []byte{0})
	tag = bytes.ReplaceAll(tag[:min(len(tag), maxTag)], []byte("\n"), []byte(" "))
	eachLine(slices.Concat([]byte{priority, '/'}, tag, []byte(": ")), text, emit)
}

// syslogLines drops the priority and the time, which leaves "sshd[12]: text". A message is one of
//
//	<38>Jan  2 15:04:05 sshd[12]: text                    libc's
//	<38>1 2006-01-02T15:04:05Z host sshd 12 ID - text     RFC 5424
func syslogLines(message []byte, emit func([]byte)) {
	const longestPriority = len("<191>")
	if end := bytes.IndexByte(message, '>'); bytes.HasPrefix(message, []byte("<")) && end > 0 && end < longestPriority {
		message = message[end+1:]
		const version, app, process, rest = 0, 3, 4, 6
		if fields := bytes.SplitN(message, []byte(" "), rest+1); len(fields) > rest && string(fields[version]) == "1" {
			prefix := slices.Clone(fields[app])
			if string(fields[process]) != "-" {
				prefix = slices.Concat(prefix, []byte("["), fields[process], []byte("]"))
			}
			text := bytes.TrimPrefix(bytes.TrimPrefix(fields[rest], []byte("- ")), []byte("\ufeff"))
			message = slices.Concat(prefix, []byte(": "), text)
		} else if size := len(time.Stamp); len(message) > size {
			if _, err := time.Parse(time.Stamp+" ", string(message[:size+1])); err == nil {
				message = message[size+1:]
			}
		}
	}
	eachLine(nil, message, emit)
}

// eachLine leaves out empty lines, of which one message could hold thousands.
func eachLine(prefix, text []byte, emit func([]byte)) {
	for line := range bytes.Lines(bytes.TrimRight(text, "\x00")) {
		if line = bytes.TrimRight(line, "\r\n"); len(line) > 0 {
			emit(slices.Concat(prefix, line))
		}
	}
}
