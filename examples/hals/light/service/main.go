// Command service puts the light HAL's passthrough library behind hwbinder.
package main

import "github.com/halinit/halinit/hal/passthrough"

func main() { passthrough.Main("android.hardware.light@2.0::ILight") }
