"""Small programs that stand in for PX4 and ArduCopter, and speak their protocols.

They use nothing of rotorloop, so a wrong frame, sign, unit or motor order there makes them crash.
Their world is north, east, down, and their body is forward, right, down. Only `flights` is for
the tests to import.
"""
