package driver

import (
	"fmt"
	"math"
)

// Status is Android's status_t: how a transaction ended, as opposed to what its
// method answered.
type Status int32

// The statuses that Android names.
const (
	OK                 Status = 0
	PermissionDenied   Status = -1
	NameNotFound       Status = -2
	WouldBlock         Status = -11
	NoMemory           Status = -12
	AlreadyExists      Status = -17
	NoInit             Status = -19
	BadValue           Status = -22
	DeadObject         Status = -32
	InvalidOperation   Status = -38
	NotEnoughData      Status = -61
	UnknownTransaction Status = -74
	BadIndex           Status = -75
	TimedOut           Status = -110
	UnknownError       Status = math.MinInt32
	BadType            Status = UnknownError + 1
	FailedTransaction  Status = UnknownError + 2
	FDsNotAllowed      Status = UnknownError + 7
	UnexpectedNull     Status = UnknownError + 8
)

var statusNames = map[Status]string{
	OK:                 "OK",
	PermissionDenied:   "PERMISSION_DENIED",
	NameNotFound:       "NAME_NOT_FOUND",
	WouldBlock:         "WOULD_BLOCK",
	NoMemory:           "NO_MEMORY",
	AlreadyExists:      "ALREADY_EXISTS",
	NoInit:             "NO_INIT",
	BadValue:           "BAD_VALUE",
	DeadObject:         "DEAD_OBJECT",
	InvalidOperation:   "INVALID_OPERATION",
	NotEnoughData:      "NOT_ENOUGH_DATA",
	UnknownTransaction: "UNKNOWN_TRANSACTION",
	BadIndex:           "BAD_INDEX",
	TimedOut:           "TIMED_OUT",
	UnknownError:       "UNKNOWN_ERROR",
	BadType:            "BAD_TYPE",
	FailedTransaction:  "FAILED_TRANSACTION",
	FDsNotAllowed:      "FDS_NOT_ALLOWED",
	UnexpectedNull:     "UNEXPECTED_NULL",
}

// Error returns Android's name for the status.
func (s Status) Error() string {
	if name, ok := statusNames[s]; ok {
		return name
	}
	return fmt.Sprintf("status %d", int32(s))
}
